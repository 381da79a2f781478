import {
  COMMON,
  COMPLETION_COMMAND,
  type OptionDefinitions,
  type ProgramDefinition,
  under,
} from '../../cli/definition.ts';
import { SOURCE_NAMES } from '../../net/socket.ts';
import { checkConfigCommand, DAEMON_OPTIONS, RECORDER_COMMAND } from '../../service/daemon-options.ts';

/** Which processes a rule is about, and when they are over the limit. */
export const FINDING_OPTIONS: OptionDefinitions = {
  ...under(COMMON, {
    limit: { short: 'l', value: 'N', help: 'act at N or more persistent CLOSE_WAIT sockets (2)' },
    exe: { value: 'NAME|PATH', repeatable: true, help: 'only processes that run this program, such as java' },
    pattern: { short: 'f', value: 'PAT', help: 'only processes whose command line matches this regex' },
  }),
  ...under('Which processes', {
    pid: { value: 'PID', repeatable: true, help: 'only this process' },
    user: { value: 'USER', repeatable: true, help: 'only processes of this user name or uid' },
    pod: { value: 'GLOB', repeatable: true, help: 'only processes in Kubernetes pods of this name' },
    'pod-namespace': { value: 'GLOB', repeatable: true, help: 'only processes in pods of this Kubernetes namespace' },
    container: { value: 'GLOB', repeatable: true, help: 'only processes in containers of this name or 12-digit id' },
    psfilter: { short: 'p', value: 'ARGS', help: 'only processes that `ps ARGS` selects' },
    exclude: { value: 'PAT', repeatable: true, help: 'never processes whose command line matches this regex' },
  }),
  ...under('Which CLOSE_WAIT sockets count', {
    foreign: {
      short: 'F',
      value: 'HOST:PORT',
      repeatable: true,
      help: 'ignore this peer; also [IPV6]:PORT, CIDR and *:PORT',
    },
    'min-age': { value: 'SEC', help: 'count only sockets that have been stuck this long (0)' },
    unaccepted: {
      value: 'HOW',
      choices: ['count', 'report'],
      help: 'what to do about never-accepted connections (count)',
    },
    growth: { value: 'N', help: 'with --limit, also demand N more sockets than --growth-window ago' },
    'growth-window': { value: 'SEC', help: 'the window for --growth and --open-growth (300)' },
    pressure: { value: 'N|N%', help: 'with --limit, also demand this many descriptors in use' },
  }),
  ...under('Other leaks', {
    openmax: { short: 'o', value: 'N|N%', help: 'act at N descriptors, or N% of the soft limit, in two scans running' },
    'open-growth': { value: 'N', help: 'act when descriptors grow steadily, by N within --growth-window' },
    'inotify-max': { value: 'N|N%', help: "act on whoever holds most of a user's inotify instances, at this many" },
    'file-max': { value: 'N|N%', help: "act on whoever holds most of the system's open files, at this many" },
    'dead-limit': { value: 'N', help: 'act at N descriptors of TCP connections that have ended' },
  }),
};

const HOW_OFTEN = 'How often to act';
const inspector = { help: "trace Node too, which opens its inspector's port for a moment" };

/** What a rule then does. */
export const ACTION_OPTIONS: OptionDefinitions = {
  ...under('Before acting', {
    command: { short: 'c', value: 'CMD', help: 'run in the shell first, with $pid set; non-zero spares the process' },
    trace: { value: 'SEC', help: 'first trace the process for this long, to name the line of code that leaks' },
    inspector,
    evidence: { value: 'CMD', help: 'run in the shell next, and keep its output; it never spares the process' },
    'command-timeout': { value: 'SEC', help: 'end either command after this long (30)' },
  }),
  ...under('The action', {
    action: {
      value: 'ACTION',
      choices: ['report', 'signal', 'restart-unit'],
      help: 'what to do to an offender (signal)',
    },
    signal: { short: 's', value: 'SIG', help: 'the signal before KILL (TERM)' },
    'pre-signal': { short: 'S', value: 'SIG', repeatable: true, help: 'a signal sent before --signal' },
    sigwait: { short: 'w', value: 'SEC', help: 'the wait after each signal; it ends early on exit (2)' },
    'no-revive': { help: 'leave down a unit or container that our signal stopped' },
  }),
  ...under(HOW_OFTEN, {
    cooldown: { value: 'SEC', help: 'the least time between actions on one service (10)' },
    budget: { value: 'N', help: 'the most actions on one service within --budget-window (20)' },
    'budget-window': { value: 'SEC', help: 'the window for --budget (3600)' },
  }),
};

const SCAN_OPTIONS: OptionDefinitions = {
  ...under(COMMON, {
    config: { value: 'FILE', help: 'read rules and settings from this TOML file' },
    interval: { short: 'i', value: 'SEC', help: 'between snapshots; fractions allowed (2)' },
  }),
  ...under('Where to look', {
    source: { value: 'NAME', choices: SOURCE_NAMES, help: 'where to read sockets first (netlink)' },
    namespaces: { value: 'WHICH', choices: ['all', 'own'], help: 'the network namespaces to scan (all)' },
  }),
};

const json = { help: 'print JSON' };
const debug = { short: 'D', help: 'say why each candidate was taken or spared' };
const dryrun = { short: 'd', aliases: ['dry-run'], help: 'report only' };
const stateDir = { value: 'DIR', help: 'where budgets and incidents are kept (/var/lib/resreap for root)' };

export const RESREAP: ProgramDefinition = {
  name: 'resreap',
  summary: 'end processes that leak CLOSE_WAIT sockets or descriptors',
  commands: [
    {
      name: '',
      summary: 'Watch for processes that leak CLOSE_WAIT sockets, and end them. Given no rule, only report.',
      options: {
        ...FINDING_OPTIONS,
        ...ACTION_OPTIONS,
        'max-actions': { heading: HOW_OFTEN, value: 'N', help: 'the most actions that one scan may start (8)' },
        ...SCAN_OPTIONS,
        ...under('Remote kill', {
          redis: {
            short: 'r',
            value: 'HOST:PORT',
            repeatable: true,
            help: 'take kill orders from this Redis, or a URL',
          },
          'redis-password-file': { value: 'FILE', help: 'holds the Redis password' },
        }),
        'state-dir': stateDir,
        ...DAEMON_OPTIONS,
        ...under(COMMON, { dryrun, debug }),
        json: { help: 'log JSON even at a terminal' },
      },
    },
    {
      name: 'scan',
      summary: 'take two snapshots and show who leaks; never signals',
      options: {
        ...FINDING_OPTIONS,
        ...SCAN_OPTIONS,
        dryrun: { ...dryrun, help: 'changes nothing here' },
        ...under(COMMON, { json, debug }),
      },
    },
    { name: 'top', summary: 'a live, read-only view with trends', options: { ...FINDING_OPTIONS, ...SCAN_OPTIONS } },
    {
      name: 'inspect',
      operands: 'PID',
      operandCount: [1, 1],
      summary: "group a process's descriptors, and show which group grows; changes nothing",
      options: { interval: { short: 'i', value: 'SEC', help: 'between the two looks (2)' }, json },
    },
    {
      name: 'trace',
      operands: 'PID',
      operandCount: [1, 1],
      summary: 'watch a process, and name the lines of code that leave descriptors open',
      options: {
        duration: { value: 'SEC', help: 'watch for this long, or until Ctrl-C (30)' },
        inspector,
        json,
      },
    },
    {
      name: 'demo',
      summary: 'start a leaking server, then find it and end it; touches nothing else',
      options: { debug },
    },
    {
      name: 'incidents',
      operands: '[ID]',
      operandCount: [0, 1],
      summary: 'list the records of past actions, or show one (or `last`)',
      options: { 'state-dir': stateDir, config: { value: 'FILE', help: 'take the state folder from this file' }, json },
    },
    checkConfigCommand('resreap', 'which processes each rule matches', { json }),
    RECORDER_COMMAND,
    COMPLETION_COMMAND,
  ],
  examples: [
    ['resreap scan', 'see who leaks now'],
    ['resreap inspect 812', 'see what that process leaks'],
    ['resreap trace 812', 'see which line of its code leaks it'],
    ['resreap -l 2 --exe java -d', 'see what would be done'],
    ['resreap -l 2 --exe java -S QUIT', 'take a thread dump, then end it'],
  ],
  exitStatuses: [
    [0, 'done; for scan, nobody is over the limit'],
    [1, 'scan: somebody is over the limit, or has no descriptor left'],
    [2, 'a bad flag, value or config file'],
    [3, 'it failed, or scan could not see enough to say'],
  ],
  usageStatus: 2,
  failureStatus: 3,
};
