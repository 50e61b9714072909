"""Say what a tuning will run."""

from gyrelab.base.wording import counted
from gyrelab.console.terminal import Terminal
from gyrelab.results.reuse import History, explain
from gyrelab.study.labels import show_value
from gyrelab.tuning.plan import Plan
from gyrelab.workflows.run import show_notices


def dry_run(plan: Plan, terminal: Terminal) -> None:
    """Count trials and evaluations. Nothing is started or written."""
    announce(plan, terminal)
    searched = plan.settings.candidates * sum(map(len, plan.rounds))
    held_out = 2 * len(plan.held_out_seeds)
    counts = [(task, searched) for task in plan.tasks]
    counts += [(task, held_out) for task in plan.tasks + plan.held_out_tasks]
    evaluations = sum((task.budget.evaluations or 0) * count for task, count in counts)
    terminal.say(
        f"At most {counted(sum(count for _, count in counts), 'trial')} and "
        f"{counted(evaluations, 'evaluation')} in all."
        + " Fewer will run, as poor candidates are dropped."
        * (len(plan.rounds) > 1)
    )
    study = plan.study
    _, causes = History(study.output, study.cells).forecast(study.cells)
    for line in explain(causes, is_search=True):
        terminal.say(line)


def announce(plan: Plan, terminal: Terminal) -> None:
    seeds = counted(sum(map(len, plan.rounds)), "seed")
    terminal.say(
        f"{plan.study.name}: {plan.settings.candidates:,} candidates for {plan.defaults.name} x "
        f"{counted(len(plan.tasks), 'problem')} x {seeds}, proposed by {plan.settings.sampler}"
    )
    more = f", and {counted(len(plan.held_out_tasks), 'more problem')}"
    terminal.say(
        f"Held out: {counted(len(plan.held_out_seeds), 'seed')}{more * bool(plan.held_out_tasks)}\n"
    )
    terminal.table(
        [
            {
                "parameter": name,
                "default": show_value(value),
                "searched": str(plan.space.get(name, "fixed")),
            }
            for name, value in plan.defaults.parameters.items()
        ]
    )
    terminal.say()
    show_notices(plan.study, terminal)
