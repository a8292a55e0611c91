// Checks the core against the exported vectors, and ends with PASS or with a fatal error.
//
// It plays the shots back to back on bank 0, then loads bank 1 over AXI4-Lite, swaps, and plays them with stalls.

`default_nettype none
`include "readoutd_parameters.vh"

module testbench;
    localparam BEATS = `READOUTD_TEST_BEATS, SHOTS = `READOUTD_TEST_SHOTS, WRITES = `READOUTD_WRITES;

    reg [32:0] beats[0:BEATS-1];       // {tlast, tdata}
    reg [31:0] expected[0:SHOTS-1];
    reg [31:0] writes[0:2*WRITES-1];   // address, data, address, ...

    reg clock = 0, resetn = 0, stalls = 0, bank = 0;
    always #1 clock = !clock;

    reg  [32:0] beat = 0;
    reg  [31:0] address = 0, data = 0;
    reg         beat_valid = 0, result_ready = 1, write_valid = 0;
    wire [31:0] result;
    wire [1:0]  response;
    wire        beat_ready, result_valid, write_ready, responded;

    readoutd_core core (
        .aclk(clock), .aresetn(resetn),
        .s_axis_tdata(beat[31:0]), .s_axis_tlast(beat[32]), .s_axis_tvalid(beat_valid), .s_axis_tready(beat_ready),
        .m_axis_tdata(result), .m_axis_tvalid(result_valid), .m_axis_tready(result_ready),
        .s_axil_awaddr(address[`READOUTD_ADDRESS_BITS-1:0]), .s_axil_awvalid(write_valid), .s_axil_awready(write_ready),
        .s_axil_wdata(data), .s_axil_wstrb(4'hF), .s_axil_wvalid(write_valid), .s_axil_wready(),
        .s_axil_bresp(response), .s_axil_bvalid(responded), .s_axil_bready(1'b1),
        .s_axil_araddr({`READOUTD_ADDRESS_BITS{1'b0}}), .s_axil_arvalid(1'b0), .s_axil_arready(),
        .s_axil_rdata(), .s_axil_rresp(), .s_axil_rvalid(), .s_axil_rready(1'b1)
    );

    integer ended_at[0:SHOTS-1];
    integer now = 0, ended = 0, answered = 0, latency = 0, seed = 1, n;

    always @(posedge clock) begin
        now = now + 1;
        if (now > 100 * (BEATS + WRITES + 10)) $fatal(1, "FAIL: the core stopped after %0d results", answered);
        if (beat_valid && beat_ready && beat[32]) begin
            ended_at[ended] = now;
            ended = ended + 1;
        end
        if (result_valid && result_ready) begin
            if (result !== (expected[answered] | bank << 25))
                $fatal(1, "FAIL: shot %0d on bank %0d gave %h, not %h", answered, bank, result, expected[answered]);
            if (!stalls && now - ended_at[answered] > latency) latency = now - ended_at[answered];
            answered = answered + 1;
        end
        if (responded && response !== 0) $fatal(1, "FAIL: the core refused a write");
        result_ready <= !stalls || $random(seed) % 4 == 0;
    end

    task play;
        begin
            ended    = 0;
            answered = 0;
            for (n = 0; n < BEATS; n = n + 1) begin
                while (stalls && $random(seed) % 8 == 0) @(posedge clock);
                beat       <= beats[n];
                beat_valid <= 1;
                @(posedge clock);
                while (!beat_ready) @(posedge clock);
                beat_valid <= 0;
            end
            wait (answered == SHOTS);
            repeat (20) @(posedge clock);
        end
    endtask

    task load;
        begin
            for (n = 0; n < WRITES; n = n + 1) begin
                address     <= writes[2*n];
                data        <= writes[2*n+1];
                write_valid <= 1;
                @(posedge clock);
                while (!write_ready) @(posedge clock);
                write_valid <= 0;
            end
            repeat (20) @(posedge clock);
        end
    endtask

    initial begin
        $readmemh("test_beats.mem", beats);
        $readmemh("test_results.mem", expected);
        $readmemh("load.mem", writes);
        repeat (4) @(posedge clock);
        resetn <= 1;
        play;
        load;
        bank   = 1;
        stalls = 1;
        play;
        $display("PASS: %0d shots on each bank, %0d clocks from last sample to label", SHOTS, latency);
        $finish;
    end
endmodule

`default_nettype wire
