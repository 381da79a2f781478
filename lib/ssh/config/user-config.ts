import { writeFileSync } from 'node:fs';
import { Failure, UsageError } from '../../diag/errors.ts';
import { isPaddedAddress, paddedAddressError } from '../../net/padded-address.ts';
import { outputOf, runTool } from '../../proc/child.ts';
import { DeadlineError } from '../../sys/deadline.ts';
import { settleAll } from '../../sys/settle.ts';
import { Slots } from '../../sys/slots.ts';
import { matchesGlob } from '../../text/glob.ts';
import { remembered } from '../../text/remembered.ts';
import { asOptions, loginSettings, quotedPath } from '../openssh/values.ts';
import { type Hop, type SshOption, setsAny, settingOf, wordsOf } from '../route.ts';
import { ScratchFolder } from '../scratch-folder.ts';
import { type ConfigOutline, namesItsHost, outlineConfig } from './config-files.ts';
import { parseSettings, Settings, type SettingValues } from './settings.ts';

const ASK_DEADLINE_MS = 10_000;
/** With -vv, ssh tells of each Match and Include. */
const MAX_ANSWER_BYTES = 16 << 20;
/**
 * `ssh -G` prints an address as it has understood it. Only -vv shows how it was written (`resolve_canonicalize` in
 * ssh.c).
 */
const RESPELLED = /^debug2: resolve_canonicalize: canonicalised address "([^"]*)"/m;
const NOISE = /^(debug\d|OpenSSH_|Pseudo-terminal)/;
/** The letters that set something. The others choose what ssh does, and some would keep it from answering. */
const SETTING_LETTERS = /^-[oFJ46AaBbCcIKkmSTtXxY]$/;
/** Put after the user's config. Where one does not come through, the config had set that setting. */
const PROBES = { proxyjump: 'probe.invalid', stricthostkeychecking: 'accept-new', serveraliveinterval: '7' };

/** `ssh -G` did not end in time. */
export class ConfigTooSlow extends Failure {
  constructor(address: string) {
    super(
      `ssh is too slow to read its config for ${address}, as with a Match exec that hangs`,
      new DeadlineError(ASK_DEADLINE_MS),
    );
  }
}

/**
 * Asks ssh itself what its config says of a host. That takes a process, so hosts that fit exactly
 * the same Host patterns share one answer.
 */
export class UserConfig {
  readonly #command: string[];
  readonly #outlines = new Map<string | undefined, Promise<ConfigOutline>>();
  readonly #answers = new Map<string, Promise<Settings>>();
  /** By what hosts have in common: the first of them, whose answer the others take. */
  readonly #firstAsked = new Map<string, string>();
  readonly #slots = new Slots('ssh -G', 8);
  #defaults: Promise<SettingValues> | undefined;
  #calledOff: Error | undefined;

  /** `command` is what will be run, which a Match line can test. */
  constructor(command: string[]) {
    this.#command = command;
  }

  /** No more answers are wanted, so the hosts that are still queued fail with this reason, and wait for nothing. */
  callOff(reason: Error): void {
    this.#calledOff ??= reason;
  }

  /** `isExact` for a host whose ControlPath will be used. */
  async settingsOf(hop: Hop, options: SshOption[], { isExact = false } = {}): Promise<Settings> {
    const given = options.filter(([flag]) => SETTING_LETTERS.test(flag));
    const file = given.findLast(([flag]) => flag === '-F')?.[1];
    const outline = await remembered(this.#outlines, file, () => outlineConfig(file));
    const args = [...wordsOf(given), ...asOptions(loginSettings(hop))];
    const ask = (address: string) =>
      remembered(this.#answers, JSON.stringify([args, address]), () => this.#ask(args, address, given, outline));
    const optionVaries = given.some(
      (option) => settingOf(option) === 'hostname' || namesItsHost(settingOf(option) ?? '', option[1] ?? ''),
    );
    if (isExact || outline.variesByHost || optionVaries || isPaddedAddress(hop.address)) return ask(hop.address);

    const lowerCase = hop.address.toLowerCase();
    const fits = outline.hostPatterns.map(
      (pattern) =>
        Number(matchesGlob(pattern, hop.address)) + 2 * Number(matchesGlob(pattern.toLowerCase(), lowerCase)),
    );
    const first = remembered(this.#firstAsked, JSON.stringify([args, fits.join('')]), () => hop.address);
    if (first === hop.address) return ask(first);
    // What failed may have been about the first host's own name.
    const shared = await ask(first).catch((error) => {
      if (!(error instanceof ConfigTooSlow)) throw error;
    });
    if (!shared) return ask(hop.address);
    // A HostName that happens to equal the first host's own name still renames the others.
    const isRenamed = shared.get('hostname') !== first.toLowerCase() || outline.hostNames.includes(first.toLowerCase());
    return isRenamed || shared.isChosen('canonicalizehostname') ? ask(hop.address) : shared.withHostName(lowerCase);
  }

  async #ask(args: string[], address: string, given: SshOption[], outline: ConfigOutline): Promise<Settings> {
    this.#defaults ??= this.#run(['-F', '/dev/null'], 'host');
    const [values, defaults, probed] = await settleAll([
      this.#run(args, address),
      this.#defaults,
      outline.maySpellOutDefaults ? this.#probe(args, address, outline) : undefined,
    ]);
    const spelledOut = Object.entries(PROBES)
      .filter(([name, value]) => setsAny(given, name) || (probed && probed.get(name)?.[0] !== value))
      .map(([name]) => name);
    if (setsAny(given, '-J', 'proxycommand')) spelledOut.push('proxyjump');
    const mayUseKeychain = process.platform === 'darwin' && (outline.mayUseKeychain || setsAny(given, 'usekeychain'));
    return new Settings(values, defaults, spelledOut, mayUseKeychain);
  }

  async #probe(args: string[], address: string, { roots }: ConfigOutline): Promise<SettingValues> {
    const folder = new ScratchFolder();
    try {
      const file = folder.newPath();
      const includes = roots.map((root) => `Include ${quotedPath(root)}`);
      const probes = Object.entries(PROBES).map((probe) => probe.join(' '));
      writeFileSync(file, [...includes, 'Match all', ...probes, ''].join('\n'));
      return await this.#run([...args, '-F', file], address);
    } finally {
      folder.remove();
    }
  }

  async #run(args: string[], address: string): Promise<SettingValues> {
    const onlyOurCommand = this.#command.length > 0 ? asOptions([['RemoteCommand', 'none']]) : [];
    const words = ['-G', '-vv', ...onlyOurCommand, ...args, '--', address, ...this.#command];
    const limits = { deadlineMs: ASK_DEADLINE_MS, maxOutputBytes: MAX_ANSWER_BYTES, env: { PATH: process.env.PATH } };
    const result = await this.#slots.run(async () => {
      if (this.#calledOff) throw this.#calledOff;
      return runTool('ssh', words, limits).catch((error) => {
        throw new Failure('cannot start ssh', error);
      });
    });
    if (result.timedOut) throw new ConfigTooSlow(address);
    const complaints = result.stderr.split(/\r?\n/).filter((line) => line && !NOISE.test(line));
    if (result.status === 255) {
      throw new UsageError(`ssh does not accept its settings for ${address}: ${complaints[0] ?? 'it gives no reason'}`);
    }
    const values = parseSettings(outputOf('ssh', { ...result, stderr: complaints.join('\n') }, ASK_DEADLINE_MS));
    const written = RESPELLED.exec(result.stderr)?.[1] ?? values.get('hostname')?.[0] ?? '';
    if (isPaddedAddress(written)) throw paddedAddressError(written, written === address ? undefined : address);
    return values;
  }
}
