import os


def die_once(block, flag, which, reads, block_id=None):
    """End this worker process, the first time that one chunk is read for the given time."""
    if block_id[0] == which:
        with open(flag, "ab") as file:
            file.write(b".")
        if os.path.getsize(flag) == reads:
            os._exit(1)
    return block
