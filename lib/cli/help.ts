import { type CommandDefinition, describeOption, optionsOf, type ProgramDefinition, usageOf } from './definition.ts';

export async function formatHelp(program: ProgramDefinition, command: CommandDefinition): Promise<string> {
  const { default: yargs } = await import('yargs');
  const isTop = command.name === '';
  const help = yargs([])
    .scriptName(program.name)
    .locale('en')
    .help(false)
    .version(false)
    .wrap(Math.min(process.stdout.columns || 100, 100))
    .usage(`Usage: ${usageOf(program, command)}\n\n${command.summary}`);
  for (const [name, option] of Object.entries(optionsOf(command))) {
    const { short, value } = option;
    // A one-letter name is an option that is only passed on.
    const label = value ? `${name} ${value}` : name;
    const describe = describeOption(option);
    if (name.length > 1) help.option(label, { describe, ...(short && { alias: short }) });
  }
  if (isTop) {
    for (const { name, operands, summary } of program.commands) {
      if (name) help.command([name, operands].filter(Boolean).join(' '), summary.split('\n')[0] ?? '');
    }
    const statuses = program.exitStatuses.map(([status, meaning]) => `  ${status}  ${meaning}`);
    help.example(program.examples).epilogue(['Exit status:', ...statuses].join('\n'));
  }
  return help.getHelp();
}
