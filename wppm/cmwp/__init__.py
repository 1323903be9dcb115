"""CMWP projects as configs, and results in CMWP's quantities."""
