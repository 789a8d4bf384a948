"""SIGTERM and Ctrl-C as a request to stop."""

import signal


class Flag:
    """Not a `threading.Event`, whose lock a signal handler could find taken."""

    is_set = False


def stop_on_signals() -> Flag:
    flag = Flag()

    def stop(number: int, frame: object) -> None:
        flag.is_set = True
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)  # a second Ctrl-C does not wait

    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    return flag
