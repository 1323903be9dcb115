import pytest

from wppm.report.numbers import typeset


@pytest.mark.parametrize(
    ("plain", "raised"),
    [
        ("(5.24 ± 0.41)e16", "(5.24 ± 0.41) × 10¹⁶"),
        ("2.52e9 ± 2e17", "2.52 × 10⁹ ± 2 × 10¹⁷"),
        ("-1e-05", "−1 × 10⁻⁵"),
    ],
)
def test_every_power_of_ten_is_raised(plain, raised):
    assert typeset(plain) == raised
