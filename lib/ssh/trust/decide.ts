import { type HostKey, includesKey, type KnownKey } from './known-hosts.ts';

export type Checking = 'yes' | 'ask' | 'accept-new' | 'no';

/** All that is on record of one server. */
export interface TrustFacts {
  checking: Checking;
  /** The user gave `checking` for this run. */
  isCheckingGiven: boolean;
  hasStableName: boolean;
  pinned: HostKey[];
  /** What known_hosts files hold for its name and port. */
  known: KnownKey[];
  /** What they hold for its name alone, which ssh accepts on any port, and never holds against a key. */
  knownWithoutPort: KnownKey[];
  hasRevocations: boolean;
}

export interface Trust {
  /** Its key must be one of these, if there are any. */
  keys: HostKey[];
  /** Where the keys are written, unless they are pins. */
  origin: string | undefined;
  checking: Checking;
  /** `StrictHostKeyChecking no` is set, and does not hold for this server. */
  isLaxityOverruled: boolean;
  /** Its pin and the line at `origin` name different keys, so no key can satisfy both. */
  isContradictory: boolean;
}

/** Which host keys to accept from a server. */
export function decideTrust(facts: TrustFacts): Trust {
  const { pinned, known, knownWithoutPort } = facts;
  const isLaxityOverruled = overrulesLaxity(facts);
  const checking = isLaxityOverruled ? 'accept-new' : facts.checking;
  const byPin: Trust = { keys: pinned, origin: undefined, checking, isLaxityOverruled, isContradictory: false };
  const byFile = (keys: KnownKey[]): Trust => ({ ...byPin, keys, origin: keys[0]?.origin });

  if (pinned.length === 0) {
    // What may be about another server, or another port, can vouch for a key that would otherwise be refused.
    if (refusesNewKeys(checking)) return byFile(known.length > 0 ? known : knownWithoutPort);
    return facts.hasStableName ? byFile(known) : byPin;
  }
  if (!facts.hasStableName || known.length === 0 || facts.checking === 'no') return byPin;
  if (pinned.some((key) => includesKey(known, key))) return byPin;
  const rival = known.find(({ type }) => pinned.some((key) => key.type === type));
  return rival ? { ...byFile([rival]), isContradictory: true } : byFile(known);
}

/** Under `no`, OpenSSH would let a revoked key through (`check_host_key` in sshconnect.c). */
function overrulesLaxity({ checking, hasRevocations, pinned, isCheckingGiven }: TrustFacts): boolean {
  return checking === 'no' && (hasRevocations || (pinned.length > 0 && !isCheckingGiven));
}

/** `tolerated` is a changed key that `StrictHostKeyChecking no` lets through. It is given no secret. */
export type KeyVerdict = 'known' | 'new' | 'tolerated' | 'unknown' | 'changed';

export function verdictOnKey({ keys, checking }: Trust, key: HostKey): KeyVerdict {
  if (includesKey(keys, key)) return 'known';
  if (keys.length > 0) return checking === 'no' ? 'tolerated' : 'changed';
  return refusesNewKeys(checking) ? 'unknown' : 'new';
}

export function refusesNewKeys(checking: Checking): boolean {
  return checking === 'yes' || checking === 'ask';
}

/** A server has several keys, and shows the first kind that we ask for. */
export function trustedKindsFirst(algorithms: string[], keys: HostKey[]): string[] {
  const isTrusted = (algorithm: string) => keys.some(({ type }) => type === keyTypeOf(algorithm));
  return [...algorithms.filter(isTrusted), ...algorithms.filter((algorithm) => !isTrusted(algorithm))];
}

/** The type of the key that signs under this algorithm, or that its certificate is for. */
export function keyTypeOf(algorithm: string): string {
  return algorithm.replace('-cert-v01@openssh.com', '').replace(/^rsa-sha2-\d+$/, 'ssh-rsa');
}
