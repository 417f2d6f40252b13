type Time = string | number;

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });
const MOMENT = new Intl.DateTimeFormat(undefined, {
  month: 'short',
  day: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
  hourCycle: 'h23',
});

export const formatDay = (time: Time): string => DAY.format(new Date(time));
export const formatDayAndTime = (time: Time): string => MOMENT.format(new Date(time));
export const formatTimeOfDay = (time: Time): string => CLOCK.format(new Date(time));
export const formatFullTimestamp = (time: Time): string =>
  `${formatDay(time)}, ${formatTimeOfDay(time)}`;

/** The time of day for today, and the day as well for any other. */
export function formatShortTimestamp(time: Time): string {
  return formatDay(time) === formatDay(Date.now()) ? formatTimeOfDay(time) : formatDayAndTime(time);
}

export function formatCountdown(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}

export function formatElapsedMs(ms: number): string {
  return ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function formatCount(count: number, noun: string): string {
  return `${count.toLocaleString()} ${noun}${count === 1 ? '' : 's'}`;
}
