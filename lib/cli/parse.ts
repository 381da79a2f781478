import { parseArgs } from 'node:util';
import { UsageError } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';
import { didYouMean } from '../text/suggest.ts';
import {
  type CommandDefinition,
  type OptionDefinitions,
  optionsOf,
  type ProgramDefinition,
  usageOf,
} from './definition.ts';
import { type GivenOption, Invocation } from './invocation.ts';

/** Reads arguments as getopt does: `-dl2`, `-p "-C java"`, `--limit=2`, and options on either side of the command. */
export function parseCommandLine(program: ProgramDefinition, args: string[]): Invocation {
  const { command, at } = findCommand(program, args);
  const unnamed = program.commands.find(({ name }) => name === '');
  // Before a command that passes options on, the letters are the program's own.
  const leading = command.stopsAtOperand && unnamed ? read(program, unnamed, args.slice(0, at)) : undefined;
  const rest = read(program, command, leading ? args.slice(at + 1) : args.filter((_, index) => index !== at));
  const invocation = new Invocation(command, [...(leading?.given ?? []), ...rest.given], rest.operands, rest.dashesAt);
  if (!invocation.has('help') && !invocation.has('version')) checkOperands(program, invocation);
  return invocation;
}

function findCommand(program: ProgramDefinition, args: string[]): { command: CommandDefinition; at: number } {
  // A command that passes options on has letters of its own, which never come before its name.
  const everyOption = Object.assign(
    {},
    ...program.commands.map((command) => (command.stopsAtOperand ? {} : command.options)),
  );
  const first = tokenize(everyOption, args).find((token) => token.kind !== 'option');
  const named = first?.kind === 'positional' && program.commands.find(({ name }) => name && name === first.value);
  if (named) return { command: named, at: first.index };
  const command = program.commands.find(({ name }) => name === '');
  if (!command || (first?.kind === 'positional' && !command.operandCount)) {
    // The word may be the value of a misspelt option, which is then the better thing to name.
    if (command) read(program, { ...command, options: everyOption }, args.slice(0, first?.index));
    const word = first?.kind === 'positional' ? first.value : '';
    const hint = didYouMean(word, program.commands.map(({ name }) => name).filter(Boolean));
    throw new UsageError(`unknown command ${quoted(word)}${hint}; see ${program.name} --help`);
  }
  return { command, at: -1 };
}

function read(program: ProgramDefinition, command: CommandDefinition, args: string[]) {
  const options = optionsOf(command);
  const given: GivenOption[] = [];
  const operands: string[] = [];
  let dashesAt: number | undefined;
  for (const token of tokenize(options, args)) {
    if (token.kind === 'option-terminator') dashesAt = operands.length;
    else if (token.kind === 'option') given.push(checkOption(program, command, token, given));
    else if (!command.stopsAtOperand) operands.push(token.value);
    else return { given, operands: args.slice(token.index), dashesAt };
  }
  return { given, operands, dashesAt };
}

function tokenize(options: OptionDefinitions, args: string[]) {
  const entries = Object.entries(options).flatMap(([name, { short, value, aliases = [] }]) => {
    const type = value ? ('string' as const) : ('boolean' as const);
    return [[name, { type, ...(short && { short }) }] as const, ...aliases.map((alias) => [alias, { type }] as const)];
  });
  return parseArgs({ args, options: Object.fromEntries(entries), strict: false, tokens: true }).tokens;
}

function checkOption(
  program: ProgramDefinition,
  command: CommandDefinition,
  token: { name: string; rawName: string; value?: string; inlineValue?: boolean },
  earlier: GivenOption[],
): GivenOption {
  const { rawName: flag, value } = token;
  const options = Object.entries(optionsOf(command));
  const found = options.find(([name, { aliases }]) => name === token.name || aliases?.includes(token.name));
  if (!found) {
    const hint = flag.startsWith('--')
      ? didYouMean(
          flag,
          options.map(([name]) => `--${name}`),
        )
      : '';
    throw new UsageError(`unknown option ${flag}${hint}; see ${`${program.name} ${command.name}`.trim()} --help`);
  }
  const [name, option] = found;
  if (!option.value) {
    if (value !== undefined) throw new UsageError(`${flag} takes no value`);
    return { name, flag, value: '' };
  }
  if (value === undefined) throw new UsageError(`${flag} needs a value: ${flag} ${option.value}`);
  // With an unset variable, `-f $PATTERN -d` would otherwise swallow the dry run.
  if (!token.inlineValue && options.some(([other, { short }]) => value === `--${other}` || value === `-${short}`)) {
    throw new UsageError(`${flag} needs a value, but ${value} follows; if that is the value, write --${name}=${value}`);
  }
  if (option.choices && !option.choices.includes(value)) {
    throw new UsageError(`${flag}: ${quoted(value)} is not one of ${option.choices.join(', ')}`);
  }
  if (!option.repeatable && earlier.some((other) => other.name === name && other.value !== value)) {
    throw new UsageError(`${flag} is given twice with different values; keep one`);
  }
  return { name, flag, value };
}

function checkOperands(program: ProgramDefinition, { command, operands }: Invocation): void {
  const [min, max] = command.operandCount ?? [0, 0];
  const extra = operands[max];
  if (extra === undefined && operands.length >= min) return;
  const problem = extra === undefined ? 'an argument is missing' : `unexpected argument ${quoted(extra)}`;
  throw new UsageError(`${problem}; usage: ${usageOf(program, command)}`);
}
