"""Runs a command in this process's console, presses Ctrl-C if asked, and reads the screen.

`in_console` starts it in a console of its own, since Ctrl-C reaches every program in one.
"""

import ctypes
import json
import msvcrt
import os
import re
import signal
import struct
import subprocess
import sys
import time
from ctypes import wintypes

kernel32 = ctypes.windll.kernel32


def read_screen(screen):
    """The lines down to the cursor."""
    handle = wintypes.HANDLE(msvcrt.get_osfhandle(screen))
    about = ctypes.create_string_buffer(22)
    assert kernel32.GetConsoleScreenBufferInfo(handle, about)
    width, _, _, last_row = struct.unpack_from("4h", about)
    lines = []
    for row in range(last_row + 1):
        text = ctypes.create_unicode_buffer(width + 1)
        count = wintypes.DWORD()
        kernel32.ReadConsoleOutputCharacterW(handle, text, width, row << 16, ctypes.byref(count))
        lines.append(text[: count.value].rstrip())
    return lines


def main():
    order = json.load(sys.stdin)
    assert kernel32.SetConsoleOutputCP(order["code_page"])
    screen = os.open("CONOUT$", os.O_RDWR)
    keyboard = os.open("CONIN$", os.O_RDWR)
    # Wide enough for a path, and long enough that nothing scrolls away.
    size = 2000 << 16 | 400
    kernel32.SetConsoleScreenBufferSize(wintypes.HANDLE(msvcrt.get_osfhandle(screen)), size)
    # Whoever started the tests may have turned Ctrl-C off, which the command would inherit.
    kernel32.SetConsoleCtrlHandler(None, False)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with subprocess.Popen(
        order["command"], stdin=keyboard, stdout=screen, stderr=screen
    ) as command:
        while order["pattern"] and command.poll() is None:
            if re.search(order["pattern"], "\n".join(read_screen(screen))):
                assert kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
                break
            time.sleep(0.1)
    json.dump([command.returncode, [line for line in read_screen(screen) if line]], sys.stdout)


if __name__ == "__main__":
    main()
