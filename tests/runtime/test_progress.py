import io
import logging
from concurrent.futures import ThreadPoolExecutor

from nfgrid.host.progress import task
from nfgrid.runtime.display import collect_warnings, display

LOG = logging.getLogger("nfgrid")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_task_is_silent_without_a_display(capsys):
    with task("Training", total=2) as bar:
        bar.advance(1, loss=1.0)
    assert capsys.readouterr() == ("", "")


def test_plain_lines_give_the_loss_and_the_time_left():
    with display(out := io.StringIO(), interval=0), task("Training", total=4) as bar:
        bar.advance(1, loss=123.4)
    assert "Training: 1/4, loss 123.4, 0:00:00 left\n" in out.getvalue()
    assert "\x1b" not in out.getvalue()


def test_many_threads_lose_no_step_and_flood_no_log():
    out = io.StringIO()
    with display(out, interval=1e6), task("Fields", 2000) as bar, ThreadPoolExecutor(4) as pool:
        list(pool.map(bar.advance, [1] * 2000))
    _, last = out.getvalue().splitlines()
    assert last.startswith("Fields: 2000/2000, took")


def test_a_terminal_gets_bars_in_which_text_stays_text(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    with display(out := Terminal()), task("[/red] :dog:", total=2) as bar:
        bar.advance(1, loss=5.5)
        LOG.warning("[bold]x\x1b]0;title")
    shown = out.getvalue()
    assert "━" in shown
    assert "[/red] :dog:: 1/2, loss 5.5" in shown
    assert "Warning: [bold]x?]0;title" in shown


def test_warnings_are_collected_once_and_the_logger_is_left_as_it_was():
    before = (list(LOG.handlers), LOG.level, LOG.propagate)
    with display(out := io.StringIO()), collect_warnings() as messages:
        LOG.info("a notice")
        LOG.warning("%d holes", 2)
        LOG.warning("2 holes")
    assert messages == ["2 holes"]
    assert out.getvalue().startswith("a notice\nWarning: 2 holes\n")
    assert (LOG.handlers, LOG.level, LOG.propagate) == before
