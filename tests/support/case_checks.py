"""What must hold for every case."""

import pickle
from dataclasses import replace

from parbdg.case import first_difference, parse_case, to_toml, with_overrides


def assert_survives(case):
    text = to_toml(case)
    copies = parse_case(text), with_overrides(case, []), pickle.loads(pickle.dumps(case))
    for copy in (*copies, replace(case)):
        assert (copy, hash(copy), to_toml(copy)) == (case, hash(case), text)
        assert first_difference(copy, case) is None
