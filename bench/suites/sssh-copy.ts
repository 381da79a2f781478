import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { privateAddresses } from '../../test/support/ssh-hosts.ts';
import { CLUSH, PSSH_OPTIONS, race, ssshOnAll, startFleet, WIDTH } from '../fleet.ts';
import { scoped } from '../measure.ts';
import { heading } from '../report.ts';

const COUNT = 100;

export default () =>
  scoped(async (t) => {
    heading(`sssh put: 1 MB to ${COUNT} private hosts behind one bastion, ${WIDTH} at once`);
    const { hosts, user } = await startFleet(t, COUNT);
    const content = randomBytes(1_000_000);
    const source = user.write('source', content);
    // Each address gets a folder of its own, so that every copy can be checked.
    const folders = privateAddresses(COUNT).map((address) => [address, join(hosts.folder, address)]);
    for (const [, folder] of folders) mkdirSync(folder);
    const matches = folders.map(
      ([address, folder]) => `Match LocalAddress ${address}\nForceCommand internal-sftp -d ${folder}`,
    );
    await hosts.boot('private', { matches: matches.join('\n') });
    const check = () => {
      for (const [address, folder] of folders) {
        assert.ok(readFileSync(join(folder, 'copy')).equals(content), address);
        rmSync(join(folder, 'copy'));
      }
    };
    const contenders = {
      sssh: ssshOnAll('put', source, 'copy'),
      'parallel-scp': ['parallel-scp', ...PSSH_OPTIONS, source, 'copy'],
      'clush --copy': [...CLUSH, '--copy', source, '--dest', 'copy'],
    };
    await race(contenders, {
      name: `1 MB to ${COUNT} hosts`,
      user,
      warmUps: 1,
      rounds: 3,
      check,
      memoryBound: { atMost: 1.95 },
    });
  });
