import { append } from '../../text/collections.ts';

/** By lower-case name. */
export type SettingValues = Map<string, string[]>;

// port 22
export function parseSettings(output: string): SettingValues {
  const values: SettingValues = new Map();
  for (const [, name = '', value = ''] of output.matchAll(/^(\S+) ?(.*)$/gm)) append(values, name.toLowerCase(), value);
  return values;
}

/** What `ssh -G` says of one host, beside what the same ssh says with no config at all. */
export class Settings {
  /** ssh may take a key's passphrase from the keychain of a Mac. */
  readonly mayUseKeychain: boolean;
  readonly #values: SettingValues;
  readonly #defaults: SettingValues;
  readonly #spelledOut: string[];

  /** `spelledOut` names the settings that the user has set to their default value. */
  constructor(values: SettingValues, defaults: SettingValues, spelledOut: string[] = [], mayUseKeychain = false) {
    this.mayUseKeychain = mayUseKeychain;
    this.#values = values;
    this.#defaults = defaults;
    this.#spelledOut = spelledOut;
  }

  /** Empty where it is unset, `none`, or unknown to this ssh. */
  get(name: string): string {
    const [value = ''] = this.all(name);
    return value === 'none' ? '' : value;
  }

  all(name: string): string[] {
    return this.#values.get(name) ?? [];
  }

  list(name: string): string[] {
    return this.get(name).split(',').filter(Boolean);
  }

  isOn(name: string): boolean {
    return ['yes', 'true'].includes(this.get(name));
  }

  isChosen(name: string): boolean {
    return this.#spelledOut.includes(name) || this.all(name).join('\n') !== (this.#defaults.get(name) ?? []).join('\n');
  }

  chosen(): string[] {
    return [...new Set([...this.#values.keys(), ...this.#defaults.keys()])].filter((name) => this.isChosen(name));
  }

  /** For another host, of which the config says the same. */
  withHostName(name: string): Settings {
    return new Settings(
      new Map(this.#values).set('hostname', [name]),
      this.#defaults,
      this.#spelledOut,
      this.mayUseKeychain,
    );
  }
}
