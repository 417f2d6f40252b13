// Preloaded into the daemon. It answers each message with the most processor time that passed
// between two runs of a timer since the last message. Unlike a wait, other programs add little to it.
const used = () => Object.values(process.cpuUsage()).reduce((sum, part) => sum + part) / 1000;
let last = used();
let longest = 0;
setInterval(() => {
  longest = Math.max(longest, used() - last);
  last = used();
}, 10).unref();
process.on('message', () => {
  process.send(longest);
  longest = 0;
});
process.channel.unref();
