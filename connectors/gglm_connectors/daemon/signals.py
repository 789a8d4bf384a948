"""SIGTERM and Ctrl-C as a request to stop."""

import signal


class StopFlag:
    """A `threading.Event` has a lock, on which a signal handler could deadlock. This has none."""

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
