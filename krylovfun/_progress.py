"""Progress bars that leave nothing behind in the process."""

import threading

from tqdm.auto import tqdm


class Bar(tqdm):
    """tqdm's own leaves a thread running, and its lock fixes multiprocessing's start method."""

    monitor_interval = 0


Bar.set_lock(threading.RLock())
