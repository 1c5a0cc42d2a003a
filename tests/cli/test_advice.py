import pytest
from typer.main import get_command

from mortss.cli import advice, app


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Choose with sex=.", "Choose with --sex."),
        ("cause= needs a column.", "--cause needs a column."),
        ("Use noise='gaussian'.", "Use --noise gaussian."),
        ("For rates per 1,000, give per=1000.", "For rates per 1,000, give --per 1000."),
        ("with decimal='.' or decimal=','", "with --decimal '.' or --decimal ','"),
        ("jump_off='observed' needs", "--jump-off observed needs"),
        ("raise max_evaluations, or", "raise --max-evaluations, or"),
        ("with columns={'age': ...}.", "with --column age=NAME."),
        ("as in columns={'rate': 'table1'}.", "as in --column rate=table1."),
        ("(columns= names others)", "(--column names others)"),
    ],
)
def test_arguments_become_options(message, shown):
    assert advice.with_options(message) == shown


@pytest.mark.parametrize("text", ["data/sex=1/part.csv", "sex=male.csv is empty", "'per=5' is not a number"])
def test_the_users_own_words_stay(text):
    assert advice.with_options(text) == text


def test_every_option_that_it_names_exists():
    options = {name for command in get_command(app).commands.values() for own in command.params for name in own.opts}
    assert {f"--{name.replace('_', '-')}" for name in f"{advice._VALUED}|{advice._LIMITS}".split("|")} <= options
