import {
  COMMON,
  COMPLETION_COMMAND,
  type OptionDefinitions,
  type ProgramDefinition,
  under,
} from '../../cli/definition.ts';

const MANY = Number.POSITIVE_INFINITY;
const completeOperand = async (words: string[]) => (await import('./complete.ts')).serverNames(SSSH, words);

const GLOBAL_OPTIONS: OptionDefinitions = {
  ...under('Where the servers are listed', {
    inventory: {
      value: 'FILE',
      help: 'a hosts file, an Ansible file or folder, or JSON from aws or ansible-inventory; - is stdin',
    },
    hosts: { value: 'LIST', help: 'these hosts, with no file: web[01-10],deploy@db1' },
    profile: { value: 'NAME', help: 'use this profile ($SSSH_PROFILE)' },
    farm: { short: 'f', value: 'FARM', help: 'use this Scalr farm, by id or name, instead of the current one' },
    'no-cache': { short: 'n', help: 'ignore the cache' },
    config: { value: 'FILE', help: 'where the profiles are (~/.sssh/config.toml)' },
    api: { value: 'API', choices: ['query', 'v2'], help: 'which Scalr API, when both are set up' },
  }),
  json: { help: 'print JSON' },
  debug: { help: 'log what is decided, and why' },
};

const exclude = { heading: COMMON, value: 'SELECTOR', repeatable: true, help: 'leave these out, as !SELECTOR does' };

const ROUTE_OPTIONS: OptionDefinitions = {
  ...under('Logging in', {
    login: { short: 'l', value: 'USER', help: 'log in as this user (root for Scalr)' },
    identity: { short: 'i', value: 'FILE', repeatable: true, help: 'use this key, on both hops' },
    port: { short: 'p', value: 'PORT', help: "the server's port" },
    'connect-timeout': { value: 'SEC', help: 'for each hop (10)' },
    'ssh-option': {
      short: 'o',
      value: 'NAME=VALUE',
      repeatable: true,
      isPassedOn: true,
      help: "a setting, as ssh's -o",
    },
    'ssh-config': { short: 'F', value: 'FILE', isPassedOn: true, help: "another ssh config file, as ssh's -F" },
    'allow-inventory-commands': {
      help: 'follow ssh options of the inventory that run a command here, such as ProxyCommand',
    },
  }),
  ...under('The bastion', {
    bastion: { value: '[USER@]HOST[:PORT]', help: 'the bastion ($SSH_PROXY_ENDPOINT)' },
    'bastion-port': { short: 'P', value: 'PORT', help: "the bastion's port" },
    'via-bastion': { help: 'go through the bastion even to a public server' },
    direct: { help: 'go straight even to a private server' },
  }),
};

/** For the commands that go through many servers. */
const ROUND_OPTIONS: OptionDefinitions = {
  ...under(COMMON, {
    all: { help: 'every running server' },
    exclude,
    'dry-run': { aliases: ['dryrun'], help: 'show where each name leads, and do nothing' },
    parallel: { value: 'N', help: 'servers at once (32)' },
  }),
  ...under('Failures', {
    timeout: { value: 'SEC', help: 'for the work on each server; 0 for none (3600)' },
    'max-failures': { value: 'N', help: 'start no more servers after N have not succeeded' },
    failed: { help: 'the servers on which the last run did not succeed' },
    skipped: { help: 'the servers that the last run never got to' },
  }),
  ...under('Logging in', {
    'ask-pass': { help: 'ask once for the password of servers whose host key is known' },
    transport: { value: 'NAME', choices: ['ssh2', 'openssh'], help: 'what speaks ssh (ssh2, where it can)' },
  }),
};

const COPY_OPTIONS: OptionDefinitions = {
  recursive: { heading: COMMON, short: 'r', help: 'copy folders, and all that is in them' },
  preserve: { heading: COMMON, help: 'copy times and exact modes, also onto what exists' },
  sudo: { heading: COMMON, help: "use the servers' files as root; a password is asked for once, if sudo wants one" },
  ...ROUND_OPTIONS,
  ...ROUTE_OPTIONS,
  ...GLOBAL_OPTIONS,
};

/** The rest of ssh's letters. They are named by themselves, which keeps them out of the help. */
const SSH_LETTERS: OptionDefinitions = Object.fromEntries([
  ...[...'46AaCfGgKkMNnqsTtVvXxYy'].map((short) => [short, { short, help: '', repeatable: true, isPassedOn: true }]),
  ...[...'BbcDEeIJLmOQRSWw'].map((short) => [
    short,
    { short, value: 'VALUE', help: '', repeatable: true, isPassedOn: true },
  ]),
]);

const withoutLetters = (options: OptionDefinitions) =>
  Object.fromEntries(Object.entries(options).map(([name, { short: _, ...option }]) => [name, option]));

export const SSSH: ProgramDefinition = {
  name: 'sssh',
  summary: 'list servers, and reach one or all of them through a bastion',
  commands: [
    {
      name: '',
      operands: 'COMMAND',
      summary: 'List Scalr-managed and other servers, and reach one or all of them through a bastion.',
      options: GLOBAL_OPTIONS,
    },
    {
      name: 'list',
      operands: '[SELECTOR...]',
      operandCount: [0, MANY],
      summary: 'list servers, and give each an index',
      options: { ...GLOBAL_OPTIONS, exclude },
      completeOperand,
    },
    {
      name: 'connect',
      operands: '[SERVER [COMMAND...]]',
      operandCount: [0, MANY],
      stopsAtOperand: true,
      summary:
        "log in with OpenSSH; with no server, pick one\nEvery other option is ssh's own, -f, -n and -v too: put sssh's -f and -n before the word connect.",
      options: {
        ...ROUTE_OPTIONS,
        print: { heading: COMMON, help: 'show the ssh command instead of running it' },
        exclude,
        ...withoutLetters(GLOBAL_OPTIONS),
        ...SSH_LETTERS,
      },
      completeOperand,
    },
    {
      name: 'exec',
      operands: 'SELECTOR... -- COMMAND...',
      operandCount: [0, MANY],
      summary:
        'run a command on many servers at once\nA selector is an index (3), a range (3-7), a name or glob (web*, web[01-10]), a group, or a tag (role=db). !SELECTOR excludes.',
      options: {
        ...under('The command and its output', {
          sudo: { help: 'run it as root; a password is asked for once, if sudo wants one' },
          tty: { short: 't', help: 'give it a terminal, which joins its stderr to its stdout' },
          stdin: { help: 'give each command a copy of stdin, which is otherwise closed' },
          kill: { help: 'at Ctrl-C or --timeout, end it and all that it has started' },
          fold: { help: 'group identical output' },
          'out-dir': { value: 'DIR', help: "write each server's output to NAME.out, and any errors to NAME.err" },
        }),
        ...ROUND_OPTIONS,
        ...ROUTE_OPTIONS,
        ...GLOBAL_OPTIONS,
      },
      completeOperand,
    },
    {
      name: 'put',
      operands: 'SELECTOR... -- LOCAL... REMOTE',
      operandCount: [0, MANY],
      summary:
        'copy files to many servers\nA file that exists keeps its mode, owner and links, and is touched only once its upload is complete.',
      options: COPY_OPTIONS,
      completeOperand,
    },
    {
      name: 'get',
      operands: 'SELECTOR... -- REMOTE... LOCALDIR',
      operandCount: [0, MANY],
      summary: 'copy files from many servers\nEach server gets a folder of its own in LOCALDIR.',
      options: COPY_OPTIONS,
      completeOperand,
    },
    {
      name: 'ssh-config',
      operands: '[SELECTOR...]',
      operandCount: [0, MANY],
      summary: 'print Host blocks for ssh, scp, rsync, git and editors',
      options: {
        prefix: { heading: COMMON, value: 'TEXT', help: 'put this before each name' },
        exclude,
        ...ROUTE_OPTIONS,
        ...GLOBAL_OPTIONS,
      },
      completeOperand,
    },
    {
      name: 'forget',
      operands: 'SERVER',
      operandCount: [1, 1],
      summary: 'remove the pinned host key of a server, or of the bastion',
      options: { ...ROUTE_OPTIONS, ...GLOBAL_OPTIONS },
      completeOperand,
    },
    { name: 'env', summary: 'list Scalr environments', options: GLOBAL_OPTIONS },
    {
      name: 'set-env',
      operands: 'ID',
      operandCount: [1, 1],
      summary: 'choose the environment, by id or name',
      options: GLOBAL_OPTIONS,
    },
    { name: 'farms', summary: 'list Scalr farms', options: GLOBAL_OPTIONS },
    {
      name: 'set-farm',
      operands: 'ID',
      operandCount: [1, 1],
      summary: 'choose the farm, by id or name',
      options: GLOBAL_OPTIONS,
    },
    {
      name: 'configure',
      summary:
        'write a Scalr config file\nWhat is not given is asked for. The secret is only ever read from the terminal or stdin.',
      options: {
        api: { value: 'API', choices: ['query', 'v2'], help: 'query writes ~/.scalr/config.ini, and v2 default.yaml' },
        url: { value: 'URL', help: "Scalr's endpoint" },
        'key-id': { value: 'ID', help: "the API key's id" },
        env: { value: 'ID', help: 'the environment' },
      },
    },
    { name: 'help', operands: '[COMMAND]', operandCount: [0, 1], summary: 'show help', options: {} },
    COMPLETION_COMMAND,
  ],
  examples: [
    ['sssh list', 'number the servers of the current farm'],
    ['sssh connect 9', 'log in to number 9'],
    ["sssh exec 'web*' -- uptime", 'run a command on several'],
    ["sssh exec --hosts 'web[01-10]' -- uptime", 'the same without an inventory'],
    ["sssh put 'web*' -- motd /etc/", 'copy a file to several'],
  ],
  exitStatuses: [
    [0, "done; connect exits with ssh's own status"],
    [1, 'it failed; for exec, put and get, not every server succeeded'],
    [2, 'a bad flag, selector or file, or a refused target'],
    [130, 'exec, put or get was interrupted'],
  ],
  usageStatus: 2,
  failureStatus: 1,
};
