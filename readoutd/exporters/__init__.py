"""Hand a trained model to hardware: a Verilog core, or integration weights for a commercial controller."""
