from tests.helpers import script


def test_the_last_digits_do_not_depend_on_where_arrays_lie_in_memory(tmp_path):
    """Only in a new process do small arrays land next to each other often enough."""
    code = """
        import numpy as np
        import cfml
        gains = [cfml.simulate(None, index).gains_db for index in range(45)]
        generator, clutter, answers = np.random.default_rng(0), [], set()
        for _ in range(40):
            clutter = clutter[::2] + [np.zeros(size) for size in generator.integers(1, 300, 50)]
            answers.add(np.array([result.power_mw for result in cfml.allocate(gains)]).tobytes())
        print(len(answers))
    """
    finished = script(code, tmp_path)
    assert finished.stdout.split() == ["1"], finished.stderr
