import pytest

from emulator import InputError, load_config
from emulator.config.rules import check_stripes


@pytest.mark.parametrize(
    ("objects", "message"),
    [
        (
            {"size": "2GiB"},
            r'2 GiB \(objects.size\) would have 2,097,152 .* 1,048,576; .* "2KiB"$',
        ),
        ({"size": 2**30 + 1}, r'1,048,577 stripes.* "2KiB"$'),
        ({"sizes": [{"size": 1}, {"size": "3TiB"}]}, r'\(objects.sizes\).* "4MiB"$'),
    ],
)
def test_too_many_stripes_are_refused_with_a_size_that_would_do(objects, message):
    table = {"objects": objects | {"stripe": "1KiB"}, "run.payload": False}
    with pytest.raises(InputError, match=f"^objects.stripe: .*{message}") as caught:
        load_config(table)
    load_config(table, {"objects.stripe": str(caught.value).split('"')[1]})


def test_the_limit_holds_for_a_size_from_elsewhere():
    config = load_config({"objects.stripe": 10})
    check_stripes(config, 10_485_760, "the trace")
    check_stripes(load_config(), 2**50, "the trace")
    with pytest.raises(InputError, match=r'\(the trace\).*"16B"'):
        check_stripes(config, 10_485_761, "the trace")


@pytest.mark.parametrize(
    ("key", "value", "needed"),
    [
        ("objects.inline", "1KiB", {"reads.metadata": "all"}),
        ("reads.metadata_cached", "50%", {"reads.metadata": "all"}),
        ("reads.window", 2, {"objects.stripe": "1KiB"}),
        ("writes.window", 2, {"objects.stripe": "1KiB"}),
        ("placement.stripes", "apart", {"objects.stripe": "1KiB"}),
    ],
)
def test_a_key_without_what_it_needs_is_pointed_out(key, value, needed, caplog):
    load_config({key: value} | needed)
    assert not caplog.text
    load_config({key: value})
    assert f"{key} is ignored: it needs {next(iter(needed))}" in caplog.text
