// Sixteen results that wait for their reader. A place is reserved when a shot ends, and written when its result is
// ready, so that nothing between the two ever has to wait. Sixteen is more than the pipeline is long.

`default_nettype none

module readoutd_queue #(
    parameter WIDTH = 20
) (
    input  wire             clock,
    input  wire             resetn,
    output wire             room,
    input  wire             reserve,
    input  wire             write,
    input  wire [WIDTH-1:0] write_data,
    output wire             valid,
    input  wire             ready,
    output wire [WIDTH-1:0] data
);
    reg [WIDTH-1:0] places[0:15];
    reg [4:0]       reserved, written, read;

    wire taken = valid && ready;

    assign room  = resetn && !reserved[4];
    assign valid = resetn && written != read;
    assign data  = places[read[3:0]];

    always @(posedge clock) if (write) places[written[3:0]] <= write_data;

    always @(posedge clock)
        if (!resetn) begin
            reserved <= 0;
            written  <= 0;
            read     <= 0;
        end else begin
            reserved <= reserved + {4'd0, reserve} - {4'd0, taken};
            written  <= written + {4'd0, write};
            read     <= read + {4'd0, taken};
        end
endmodule

`default_nettype wire
