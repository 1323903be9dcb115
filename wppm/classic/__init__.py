"""The classical methods, which measure lines one by one: peak fitting, deconvolution and their analyses."""
