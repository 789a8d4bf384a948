"""SIGTERM and Ctrl-C as a request to stop."""

import signal


class StopFlag:
    """Not a `threading.Event`, whose lock a signal handler could find taken."""

    is_set = False


def stop_on_signals() -> StopFlag:
    flag = StopFlag()

    def stop(number: int, frame: object) -> None:
        flag.is_set = True
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)  # a second Ctrl-C does not wait

    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    return flag
