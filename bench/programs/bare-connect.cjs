// bare-connect.cjs ssh ARG...: the least that Node can do for `connect`. It asks ssh, all at once, for its defaults
// and for the settings of two hops, and then runs the command.
const { spawn } = require('node:child_process');

const [program, ...args] = process.argv.slice(2);
const questions = [['-F', '/dev/null', 'host'], ['server'], ['bastion']];
let unanswered = questions.length;
for (const question of questions) {
  const ssh = spawn('ssh', ['-G', ...question], { stdio: ['ignore', 'pipe', 'ignore'] });
  ssh.stdout.resume();
  ssh.on('close', () => {
    if (--unanswered === 0) spawn(program, args, { stdio: 'inherit' }).on('exit', (status) => process.exit(status));
  });
}
