// The scheduler's debugging knobs, which Linux 5.13 moved to debugfs. They are known and put back, but never tried.
import { group, integer, setting, status, string } from '../define.ts';

const gone = { removedIn: '5.13', config: ['SCHED_DEBUG'] };

const knobs = group(
  'kernel',
  gone,
)({
  sched_latency_ns: setting(integer, 'The span within which each runnable task gets a turn.'),
  sched_min_granularity_ns: setting(integer, 'The shortest turn that a task gets.'),
  sched_wakeup_granularity_ns: setting(integer, 'The lead that a waking task needs to displace the running one.'),
  sched_migration_cost_ns: setting(integer, 'For how long after its last turn a task counts as tied to its cache.'),
  sched_nr_migrate: setting(integer, 'The most tasks that one round of balancing moves.'),
  sched_tunable_scaling: setting(
    integer,
    'The spans grow with the CPUs not at all (0), by logarithm (1) or in step (2).',
  ),
  numa_balancing_scan_delay_ms: setting(integer, "How long a new task runs before its pages' nodes are sampled."),
  numa_balancing_scan_period_min_ms: setting(integer, "The least time for one scan of a task's memory."),
  numa_balancing_scan_period_max_ms: setting(integer, "The most time for one scan of a task's memory."),
  numa_balancing_scan_size_mb: setting(integer, 'How much memory one step of that scan covers.'),
});

const domains = group(
  'kernel.sched_domain.cpu*.domain*',
  gone,
)({
  busy_factor: setting(integer, 'How many times less often a busy CPU balances.'),
  cache_nice_tries: setting(integer, 'How often balancing may fail before it moves a task with a warm cache.'),
  imbalance_pct: setting(integer, "The percentage of another's load above which a group is balanced."),
  min_interval: setting(integer, 'The least milliseconds between rounds of balancing.'),
  max_interval: setting(integer, 'The most milliseconds between rounds of balancing.'),
  max_newidle_lb_cost: status(integer, 'The nanoseconds that the dearest recent balancing of an idle CPU took.'),
  flags: status(string(), "The domain's traits."),
  name: status(string(), "The domain's level, such as MC or DIE."),
});

export const kernelScheduler = [knobs, domains].flat();
