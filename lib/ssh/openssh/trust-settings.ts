import { shortDigest } from '../../text/digest.ts';
import type { Login } from '../login.ts';
import { type Trust, trustedKindsFirst } from '../trust/decide.ts';
import { type HostKey, isWellFormed } from '../trust/known-hosts.ts';
import type { TrustStore } from '../trust/store.ts';
import { pathValue, quotedPath, type Setting } from './values.ts';

/** Ways to trust a host that go by its real name, which a HostKeyAlias of ours would hide. */
const GO_BY_NAME = ['knownhostscommand', 'verifyhostkeydns', 'nohostauthenticationforlocalhost'];

/** Makes OpenSSH accept exactly the keys that `trust` does, and record a new one in `newKeyFile`, or else as the pin. */
export function trustSettings(login: Login, trust: Trust, store: TrustStore, newKeyFile?: string): Setting[] {
  // It adds to the first file.
  const userFiles = (path: string) => (newKeyFile ? [newKeyFile, path] : [path]).map(pathValue).join(' ');
  const { settings, pin } = login;
  const { pins } = store;
  const revoked = forAnyHost('@revoked ', store.revoked(login));
  const authorities = forAnyHost('@cert-authority ', store.authorities(login));
  const globalFiles = revoked.length > 0 ? [pins.writeSideFile(`revoked-${shortDigest(revoked.join())}`, revoked)] : [];
  const result: Setting[] = [];
  if (trust.origin) {
    globalFiles.push(...store.pathsOf(login, 'globalknownhostsfile'), pins.path);
  } else if (authorities.length > 0 || GO_BY_NAME.some((name) => settings.isChosen(name))) {
    const sideFile = pins.writeSideFile(pin, [...authorities, ...forAnyHost('', trust.keys)]);
    result.push(['UserKnownHostsFile', userFiles(sideFile)]);
  } else {
    result.push(['HostKeyAlias', pin], ['UserKnownHostsFile', userFiles(pins.path)]);
    // So that a printed command, or a block of ssh-config, also sees what is revoked later.
    globalFiles.push(...store.pathsOf(login, 'userknownhostsfile'), ...store.pathsOf(login, 'globalknownhostsfile'));
  }
  // OpenSSH passes over a damaged pin, and would take the server for new.
  const isDamaged = !trust.keys.every(isWellFormed);
  result.push(
    ['GlobalKnownHostsFile', globalFiles.map(quotedPath).join(' ') || '/dev/null'],
    ['StrictHostKeyChecking', isDamaged ? 'yes' : trust.checking],
    ['HashKnownHosts', 'no'],
    ['UpdateHostKeys', 'no'],
  );
  if (!trust.origin || !settings.isChosen('checkhostip')) result.push(['CheckHostIP', 'no']);
  // Given a list, OpenSSH no longer asks first for the kinds of key that it knows (`ssh_kex2` in sshconnect2.c).
  if (settings.isChosen('hostkeyalgorithms') && trust.keys.length > 0 && authorities.length === 0)
    result.push(['HostKeyAlgorithms', trustedKindsFirst(settings.list('hostkeyalgorithms'), trust.keys).join(',')]);
  return result;
}

function forAnyHost(marker: string, keys: HostKey[]): string[] {
  return [...new Set(keys.map(({ type, base64 }) => `${marker}* ${type} ${base64}`))];
}
