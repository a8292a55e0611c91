"""The FPGA core: which filters it gets, its exact arithmetic, and the files that go with its Verilog."""
