from hadamard._fit import decompose, initialize
