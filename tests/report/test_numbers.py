import pytest

from wppm.report.numbers import format_limit, typeset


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


def test_a_limit_is_rounded_so_that_it_stays_true():
    assert [format_limit("lower", size) for size in (13.76, 230.0, 0.29)] == ["> 13", "> 230", "> 0.29"]
    assert [format_limit("upper", rho) for rho in (5.21e15, 5.2e15)] == ["< 5.3e15", "< 5.2e15"]
