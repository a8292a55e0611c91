// One matched filter with two banks: score = bias + the sum over a shot of (I * coefficient of I + Q * that of Q).
//
// `address` comes with the beat, `sample` one clock later, and `add`, `first` and `bias_bank` three clocks later.
// `score` follows on the fourth.

`default_nettype none

module readoutd_filter #(
    parameter        QUADRATURES = 2,
    parameter        BITS        = 16,
    parameter        INDEX_BITS  = 8,
    parameter        SCORE_BITS  = 41,
    parameter        MEMORY      = 0,   // the name of a file of coefficients, if any
    parameter [63:0] SETTINGS    = 0   // the tag from bit 56, the bias from bit 0
) (
    input  wire                        clock,
    input  wire [INDEX_BITS:0]         address,  // {bank, index}
    input  wire [31:0]                 sample,
    input  wire                        add,
    input  wire                        first,
    input  wire                        bias_bank,
    input  wire                        tag_bank,
    output reg signed [SCORE_BITS-1:0] score,
    output wire [6:0]                  tag,

    input  wire                        write_coefficient,
    input  wire                        write_settings,
    input  wire [INDEX_BITS:0]         write_address,
    input  wire [63:0]                 write_data  // a coefficient word is in the upper half
);
    localparam PRODUCT_BITS = 16 + BITS;

    reg [QUADRATURES*BITS-1:0] coefficients[0:2**(INDEX_BITS+1)-1];
    reg [QUADRATURES*BITS-1:0] coefficient;
    reg [SCORE_BITS-2:0]       bias_0 = SETTINGS[SCORE_BITS-2:0], bias_1 = 0;
    reg [6:0]                  tag_0 = SETTINGS[62:56], tag_1 = 0;

    initial if (MEMORY != 0) $readmemh(MEMORY, coefficients);

    wire [2*BITS-1:0] written = {write_data[48 +: BITS], write_data[32 +: BITS]};
    wire              unused  = &{1'b0, write_data, written, sample};

    always @(posedge clock) begin
        coefficient <= coefficients[address];
        if (write_coefficient) coefficients[write_address] <= written[QUADRATURES*BITS-1:0];
        if (write_settings) begin
            if (write_address[INDEX_BITS]) {tag_1, bias_1} <= {write_data[62:56], write_data[SCORE_BITS-2:0]};
            else                           {tag_0, bias_0} <= {write_data[62:56], write_data[SCORE_BITS-2:0]};
        end
    end

    reg signed [PRODUCT_BITS-1:0] product_i;
    reg signed [PRODUCT_BITS:0]   term;

    always @(posedge clock) product_i <= $signed(sample[15:0]) * $signed(coefficient[BITS-1:0]);

    generate
        if (QUADRATURES == 2) begin : complex_input
            reg signed [PRODUCT_BITS-1:0] product_q;

            always @(posedge clock) begin
                product_q <= $signed(sample[31:16]) * $signed(coefficient[BITS +: BITS]);
                term      <= product_i + product_q;
            end
        end else begin : real_input
            always @(posedge clock) term <= {product_i[PRODUCT_BITS-1], product_i};
        end
    endgenerate

    wire [SCORE_BITS-2:0] bias      = bias_bank ? bias_1 : bias_0;
    wire [SCORE_BITS-1:0] wide_term = {{SCORE_BITS - PRODUCT_BITS{term[PRODUCT_BITS]}}, term[PRODUCT_BITS-1:0]};

    always @(posedge clock) if (add) score <= (first ? {bias[SCORE_BITS-2], bias} : score) + wide_term;

    assign tag = tag_bank ? tag_1 : tag_0;
endmodule

`default_nettype wire
