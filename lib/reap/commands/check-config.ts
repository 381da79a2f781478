import type { Invocation } from '../../cli/invocation.ts';
import { print, printJson } from '../../cli/output.ts';
import { parseText } from '../../cli/values.ts';
import { shippedConfigPath } from '../../service/daemon-options.ts';
import { daemonSettings } from '../../service/daemon-settings.ts';
import { clip, plural, printable } from '../../text/printable.ts';
import { describeRule } from '../reporting/describe-rule.ts';
import { previewRules, type RulePreview } from '../reporting/preview.ts';
import { hasProcessFilter } from '../rule.ts';
import { readReaperConfig } from './config.ts';
import { redisEndpoints } from './setup.ts';

const MAX_SHOWN = 20;

export async function run(flags: Invocation): Promise<number> {
  const path = flags.operands[0] ?? flags.value('config', parseText) ?? shippedConfigPath('resreap');
  const config = await readReaperConfig(path);
  await redisEndpoints(flags, config);
  await daemonSettings(flags, config);
  if (flags.has('quiet')) return 0;
  const previews = await previewRules(config.rule);
  if (flags.has('json')) {
    printJson({
      rules: previews.map(({ rule, matches, nearMisses, unknown }) => ({
        name: rule.name,
        action: rule.action,
        description: describeRule(rule),
        matches,
        nearMisses,
        unknown,
      })),
    });
    return 0;
  }
  const headline = `${path} is valid: ${plural(previews.length, 'rule')}${config.dry_run ? ', as a dry run' : ''}.`;
  print([headline, ...previews.flatMap(formatPreview)].map(printable));
  return 0;
}

function formatPreview({ rule, matches, nearMisses, unknown }: RulePreview): string[] {
  const lines = ['', `Rule ${rule.name}: ${describeRule(rule)}`];
  if (rule.action !== 'report' && !hasProcessFilter(rule.match))
    lines.push('  Warning: it is armed without a process filter.');
  lines.push(`  It matches ${plural(matches.length, 'process', 'processes')} now${matches.length > 0 ? ':' : '.'}`);
  lines.push(...matches.slice(0, MAX_SHOWN).flatMap(formatMatch));
  if (matches.length > MAX_SHOWN) lines.push(`  and ${matches.length - MAX_SHOWN} more; --json lists all`);
  for (const { label, advice } of nearMisses.slice(0, MAX_SHOWN)) lines.push(`  Warning: ${label}: ${advice}.`);
  if (unknown > 0) lines.push(`  ${plural(unknown, 'process', 'processes')} could not be inspected.`);
  return lines;
}

function formatMatch({ pid, commandLine, protection, comeback }: RulePreview['matches'][number]): string[] {
  const line = `  ${String(pid).padStart(7)}  ${clip(commandLine, 80)}${protection ? `  (protected: ${protection})` : ''}`;
  return comeback ? [line, `           If it were acted on, ${comeback}.`] : [line];
}
