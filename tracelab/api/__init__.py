"""One function a command. Fitting and simulation load only when a call needs them."""
