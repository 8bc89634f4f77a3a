"""When kernels are compiled, where their code is kept, and what a solve does in the meantime."""
