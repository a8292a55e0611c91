// Labels qubit readout shots with a bank of matched filters. README.md has the ports and the register map.
//
//   samples -> filters -> best history of |1>, best of any other -> their difference -> queue -> results
//
// The pipeline never stalls. A shot enters only while the queue has room for its result.

`default_nettype none
`include "readoutd_parameters.vh"

module readoutd_core #(
    parameter SAMPLES     = `READOUTD_SAMPLES,      // per shot, 1 to 65536
    parameter QUADRATURES = `READOUTD_QUADRATURES,  // with 1, Q is ignored
    parameter FILTERS     = `READOUTD_FILTERS,      // 1 to 127
    parameter BITS        = `READOUTD_BITS,         // of a coefficient, 2 to 16

    // Bank 0 at power-up. Filter n reads its coefficients from {MEMORY, n in three digits, ".mem"}.
    // With MEMORY "" and SETTINGS 0 the core starts empty, and labels every shot 0 until a bank is loaded.
    parameter                  MEMORY   = "filter_",
    parameter [64*FILTERS-1:0] SETTINGS = `READOUTD_SETTINGS,
    parameter [5:0]            SHIFT    = `READOUTD_SHIFT,

    // These follow from the others: do not set them.
    parameter INDEX_BITS   = SAMPLES > 8 ? $clog2(SAMPLES) : 3,
    parameter PAGE_BITS    = $clog2(FILTERS + 1),
    parameter ADDRESS_BITS = PAGE_BITS + INDEX_BITS + 3
) (
    input  wire                    aclk,
    input  wire                    aresetn,

    input  wire [31:0]             s_axis_tdata,
    input  wire                    s_axis_tlast,
    input  wire                    s_axis_tvalid,
    output wire                    s_axis_tready,

    output wire [31:0]             m_axis_tdata,
    output wire                    m_axis_tvalid,
    input  wire                    m_axis_tready,

    input  wire [ADDRESS_BITS-1:0] s_axil_awaddr,
    input  wire                    s_axil_awvalid,
    output wire                    s_axil_awready,
    input  wire [31:0]             s_axil_wdata,
    input  wire [3:0]              s_axil_wstrb,
    input  wire                    s_axil_wvalid,
    output wire                    s_axil_wready,
    output wire [1:0]              s_axil_bresp,
    output wire                    s_axil_bvalid,
    input  wire                    s_axil_bready,
    input  wire [ADDRESS_BITS-1:0] s_axil_araddr,
    input  wire                    s_axil_arvalid,
    output wire                    s_axil_arready,
    output wire [31:0]             s_axil_rdata,
    output wire [1:0]              s_axil_rresp,
    output wire                    s_axil_rvalid,
    input  wire                    s_axil_rready
);
    // A sum of 2 * SAMPLES products of 16 by BITS bits is at most 2^(SCORE_BITS - 2) in size, and so is a bias.
    localparam SCORE_BITS = $clog2(SAMPLES) + BITS + 17;
    localparam ENTRY_BITS = SCORE_BITS + 5;  // a score, and its history: {decayed, end state, start state}
    localparam [SCORE_BITS-1:0] LOWEST = {1'b1, {SCORE_BITS - 1{1'b0}}};
    localparam [31:0] LAST_INDEX = SAMPLES - 1;

    // Stage n holds what was accepted n clocks ago.
    localparam TREE_STAGES = PAGE_BITS < 4 ? PAGE_BITS : 4;
    localparam SCORED      = 4;
    localparam RANKED      = SCORED + TREE_STAGES;
    localparam COMPARED    = RANKED + 1;

    // Where in a shot the input is.

    wire beat = s_axis_tvalid && s_axis_tready;
    wire ends = beat && s_axis_tlast;

    reg  [INDEX_BITS-1:0] index;
    reg                   overrun;
    wire                  at_last_index = index == LAST_INDEX[INDEX_BITS-1:0];
    wire                  at_start      = index == 0 && !overrun;
    wire                  wrong_length  = overrun || !at_last_index;

    always @(posedge aclk)
        if (!aresetn || ends) begin
            index   <= 0;
            overrun <= 1'b0;
        end else if (beat) begin
            if (at_last_index) overrun <= 1'b1;
            else               index   <= index + 1'b1;
        end

    // What travels beside the arithmetic.

    wire bank;
    reg  [31:0]           sample;
    reg  [SCORED-1:1]     valid_at, first_at;
    reg  [COMPARED:1]     last_at, wrong_at, bank_at;

    always @(posedge aclk) begin
        sample   <= s_axis_tdata;
        valid_at <= {valid_at[SCORED-2:1], beat};
        first_at <= {first_at[SCORED-2:1], at_start};
        wrong_at <= {wrong_at[COMPARED-1:1], wrong_length};
        bank_at  <= {bank_at[COMPARED-1:1], bank};
        last_at  <= aresetn ? {last_at[COMPARED-1:1], ends} : {COMPARED{1'b0}};
    end

    // The host's side.

    wire                  write_coefficient, write_settings;
    wire [PAGE_BITS-1:0]  write_page;
    wire [INDEX_BITS-1:0] write_index;
    wire [63:0]           write_data;
    wire [11:0]           shifts;

    readoutd_registers #(
        .SAMPLES(SAMPLES), .QUADRATURES(QUADRATURES), .FILTERS(FILTERS), .BITS(BITS), .SHIFT(SHIFT),
        .INDEX_BITS(INDEX_BITS), .PAGE_BITS(PAGE_BITS)
    ) registers (
        .clock(aclk), .resetn(aresetn),
        .awaddr(s_axil_awaddr), .awvalid(s_axil_awvalid), .awready(s_axil_awready),
        .wdata(s_axil_wdata), .wstrb(s_axil_wstrb), .wvalid(s_axil_wvalid), .wready(s_axil_wready),
        .bresp(s_axil_bresp), .bvalid(s_axil_bvalid), .bready(s_axil_bready),
        .araddr(s_axil_araddr), .arvalid(s_axil_arvalid), .arready(s_axil_arready),
        .rdata(s_axil_rdata), .rresp(s_axil_rresp), .rvalid(s_axil_rvalid), .rready(s_axil_rready),
        .between_shots(beat ? s_axis_tlast : at_start),
        .shot_ended(last_at[1]), .wrong_length(wrong_at[1]),
        .bank(bank), .shifts(shifts),
        .write_coefficient(write_coefficient), .write_settings(write_settings),
        .write_page(write_page), .write_index(write_index), .write_data(write_data)
    );

    // Entry 0 is the history that stays in |0>. Every score is measured against it, so it needs no filter.

    wire [(FILTERS+1)*ENTRY_BITS-1:0] ones, others;
    wire [FILTERS:1]                  flags_1, flags_2;

    assign ones[ENTRY_BITS-1:0]   = {LOWEST, 5'd0};
    assign others[ENTRY_BITS-1:0] = 0;

    genvar n;
    generate
        for (n = 1; n <= FILTERS; n = n + 1) begin : filters
            localparam [31:0] PAGE   = n;
            localparam [31:0] DIGITS = 32'h303030 + n / 100 * 65536 + n / 10 % 10 * 256 + n % 10;

            wire                  chosen = write_page == PAGE[PAGE_BITS-1:0];
            wire [SCORE_BITS-1:0] score;
            wire [6:0]            tag;  // {flags a decay, is a history, decayed, end state, start state}

            readoutd_filter #(
                .QUADRATURES(QUADRATURES), .BITS(BITS), .INDEX_BITS(INDEX_BITS), .SCORE_BITS(SCORE_BITS),
                .MEMORY(MEMORY == "" ? 0 : {MEMORY, DIGITS[23:0], ".mem"}), .SETTINGS(SETTINGS[64*(n-1) +: 64])
            ) filter (
                .clock(aclk),
                .address({bank, index}), .sample(sample),
                .add(valid_at[SCORED-1]), .first(first_at[SCORED-1]), .bias_bank(bank_at[SCORED-1]),
                .tag_bank(bank_at[SCORED]), .score(score), .tag(tag),
                .write_coefficient(write_coefficient && chosen), .write_settings(write_settings && chosen),
                .write_address({!bank, write_index}), .write_data(write_data)
            );

            wire of_one   = tag[1:0] == 2'd1;
            wire competes = tag[5] && last_at[SCORED];  // the trees stand still during a shot, which saves power
            wire fires    = tag[6] && !score[SCORE_BITS-1];

            assign ones[n*ENTRY_BITS +: ENTRY_BITS]   = {competes && of_one ? score : LOWEST, tag[4:0]};
            assign others[n*ENTRY_BITS +: ENTRY_BITS] = {competes && !of_one ? score : LOWEST, tag[4:0]};
            assign flags_1[n] = fires && of_one;
            assign flags_2[n] = fires && tag[1:0] == 2'd2;
        end
    endgenerate

    wire [ENTRY_BITS-1:0] best_one, best_other;

    readoutd_best #(.COUNT(FILTERS + 1), .WIDTH(ENTRY_BITS), .LEVELS(PAGE_BITS), .STAGES(TREE_STAGES))
        rank_ones (.clock(aclk), .entries(ones), .best(best_one));
    readoutd_best #(.COUNT(FILTERS + 1), .WIDTH(ENTRY_BITS), .LEVELS(PAGE_BITS), .STAGES(TREE_STAGES))
        rank_others (.clock(aclk), .entries(others), .best(best_other));

    // The answer.

    reg signed [SCORE_BITS:0]  lead;
    reg [4:0]                  history_one, history_other;
    reg [5:0]                  shift;
    reg [COMPARED:SCORED+1]    flag_1_at, flag_2_at;

    always @(posedge aclk) begin
        lead          <= $signed(best_one[ENTRY_BITS-1:5]) - $signed(best_other[ENTRY_BITS-1:5]);
        history_one   <= best_one[4:0];
        history_other <= best_other[4:0];
        shift         <= bank_at[RANKED] ? shifts[11:6] : shifts[5:0];
        flag_1_at     <= {flag_1_at[RANKED:SCORED+1], |flags_1};
        flag_2_at     <= {flag_2_at[RANKED:SCORED+1], |flags_2};
    end

    wire [4:0] history   = lead[SCORE_BITS] ? history_other : history_one;
    wire [1:0] start     = history[1:0];
    wire       flagged   = start == 2'd1 && flag_1_at[COMPARED] || start == 2'd2 && flag_2_at[COMPARED];
    wire [7:0] label     = {3'd0, history[4] || flagged, 2'd0, start};
    wire [1:0] end_state = flagged ? start - 2'd1 : history[3:2];

    wire signed [SCORE_BITS:0] scaled = lead >>> shift;
    wire       fits  = &scaled[SCORE_BITS:7] || ~|scaled[SCORE_BITS:7];
    wire [7:0] ratio = fits ? scaled[7:0] : {lead[SCORE_BITS], {7{!lead[SCORE_BITS]}}};

    wire [17:0] answer = wrong_at[COMPARED] ? 18'd255 : {end_state, ratio, label};
    wire [19:0] result;

    readoutd_queue #(.WIDTH(20)) queue (
        .clock(aclk), .resetn(aresetn),
        .room(s_axis_tready), .reserve(ends),
        .write(last_at[COMPARED]), .write_data({bank_at[COMPARED], wrong_at[COMPARED], answer}),
        .valid(m_axis_tvalid), .ready(m_axis_tready), .data(result)
    );

    assign m_axis_tdata = {6'd0, result[19:18], 6'd0, result[17:0]};
endmodule

`default_nettype wire
