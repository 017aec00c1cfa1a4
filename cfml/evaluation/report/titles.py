"""What a leaderboard calls a task's table."""


def title_of(task: str, drops: int, is_whole: bool) -> str:
    return task if is_whole else f"{task}, {drops} drops"


def task_in(title: str) -> str:
    return title.partition(",")[0]
