"""Files that bear a format's mark, but do not hold what it promises."""

import pytest

import jtmm


def test_a_database_table_that_is_a_list_is_refused_with_the_remedy(tmp_path):
    path = tmp_path / "page.yml"
    path.write_text("DATA:\n  - type: tabulated n\n    data: [0.5, 1.5]\n")
    with pytest.raises(ValueError, match="has a sequence; write its values as plain text"):
        jtmm.read_material(path)
