"""Small configs of one phase, for the tests of sizes and faults."""

from harness import config_of

CRYSTALS = {
    "cubic": ("Fm-3m", {"a": 3.9}),
    "bcc": ("Im-3m", {"a": 2.87}),
    "L12": ("Pm-3m", {"a": 3.75}),
    "hcp": ("P63/mmc", {"a": 2.507, "c": 4.07}),
    "hexagonal": ("P63mc", {"a": 3.25, "c": 5.2}),
    "triclinic": ("P-1", {"a": 3.1, "b": 3.7, "c": 4.3, "alpha": 80.0, "beta": 101.0, "gamma": 110.0}),
}


def phase_text(tables, crystal="cubic", hkls=((1, 1, 1), (2, 0, 0), (2, 2, 0), (3, 1, 1)), free_cell=False):
    group, cell = CRYSTALS[crystal]
    edges = "\n".join(f"{k} = {{ start = {v} }}" if free_cell else f"{k} = {v}" for k, v in cell.items())
    listed = ", ".join(f"{{ hkl = {list(hkl)}, intensity = 5e4 }}" for hkl in hkls)
    return f"""
        pattern = {{ range = [15.0, 120.0], step = 0.05 }}
        instrument = {{ wavelength = 1.54, profile = {{ w = 0.004, eta0 = 0.3 }} }}
        background = {"{ coefficients = [100.0] }" if hkls else "{ degree = 0 }"}
        [phases.p]
        space_group = "{group}"
        {edges}
        {f"reflections = [{listed}]" if hkls else ""}
        {tables}
    """


def size_text(size, *arguments, **options):
    return phase_text(f"size = {{ {size} }}", *arguments, **options)


def without_instrument(text):
    return config_of(text.replace(", profile = { w = 0.004, eta0 = 0.3 }", ""))


def derived_of(text):
    """What the first effect derives from the config's own values."""
    config = config_of(text)
    values = {name: parameter.value for name, parameter in config.parameters.items()}
    return {name: value for name, (value, _) in config.phases[0].effects[0].derived(values).items()}


# The measured twinned Ni–Mo. Its last table is open for more keys.
NIMO = """
    instrument = { wavelength = 1.540598, polarization = 0.8, zero = {} }
    background = { degree = 3 }
    [phases.nimo]
    space_group = "Fm-3m"
    a = { start = 3.62 }
    size = { sigma = 0.2 }
    faults = { deformation = 0.0 }
    [phases.nimo.dislocations]
    burgers = 0.255
    c_h00 = 0.31
"""
