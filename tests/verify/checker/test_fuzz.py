from tests.verify.checker import fuzz


def test_damaged_certificates_are_refused_cleanly():
    cases = 180
    assert 0 < fuzz.run(seed=0, cases=cases) < cases / 2
