import { UsageError } from '../../diag/errors.ts';
import { quoted } from '../../text/printable.ts';
import type { Hop } from '../route.ts';

/** A line of ssh_config, with its value already escaped. */
export type Setting = [name: string, value: string];

export function asOptions(settings: Setting[]): string[] {
  return settings.flatMap(([name, value]) => ['-o', `${name}=${value}`]);
}

/** Who to log in as, with which key. */
export function loginSettings({ user, port, keyFiles, areKeysGuessed }: Hop): Setting[] {
  const settings: Setting[] = keyFiles.map((file) => ['IdentityFile', pathValue(file)]);
  if (keyFiles.length > 0 && !areKeysGuessed) settings.push(['IdentitiesOnly', 'yes']);
  if (user) settings.push(['User', user]);
  if (port) settings.push(['Port', String(port)]);
  return settings;
}

/** A path for a setting in which ssh expands % and ${ (ssh_config(5), TOKENS and ENVIRONMENT VARIABLES). */
export function pathValue(path: string): string {
  return quotedPath(withoutTokens(path));
}

/** A path for a setting in which spaces would split it. */
export function quotedPath(path: string): string {
  if (/\p{Cc}|\$\{/u.test(path)) throw new UsageError(`ssh cannot be given the path ${quoted(path)}; rename it`);
  return /^[\w./-]+$/.test(path) ? path : `"${path.replace(/["\\]/g, '\\$&')}"`;
}

export function withoutTokens(text: string): string {
  return text.replaceAll('%', '%%');
}
