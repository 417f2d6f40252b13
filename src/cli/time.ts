const UNIT_MS: Record<string, number> = {
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
};
const DURATION = /^(\d+(?:\.\d+)?)([smhdw])$/;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?))?$/;

/** Reads `90s`, `15m`, `12h`, `30d` or `2w` as milliseconds. */
export function parseDuration(text: string): number | undefined {
  const [, amount, unit = ''] = DURATION.exec(text) ?? [];
  const milliseconds = Math.round(Number(amount) * (UNIT_MS[unit] ?? NaN));
  return Number.isSafeInteger(milliseconds) ? milliseconds : undefined;
}

/**
 * Reads an ISO 8601 time, or a duration that counts back from `now`. Without a zone a time is
 * local. A date alone means the given edge of that day, so that a span includes both its days.
 */
export function parseTimeOrAge(
  text: string,
  edge: 'start' | 'end',
  now: number,
): number | undefined {
  const ago = parseDuration(text);
  if (ago !== undefined) {
    // A `Date` cannot hold every such time, and no record is from before 1970.
    return Math.max(0, now - ago);
  }
  const [, date, time = edge === 'start' ? '00:00' : '23:59:59.999'] = ISO_TIME.exec(text) ?? [];
  if (date === undefined || !isInCalendar(date)) {
    return undefined;
  }
  const moment = Date.parse(`${date}T${time}`);
  return Number.isNaN(moment) ? undefined : moment;
}

/** As `2026-03-01 14:05:09`, in the local time zone: a form that `parseTimeOrAge` reads. */
export function formatLocalTime(moment: number): string {
  const offset = new Date(moment).getTimezoneOffset() * 60_000;
  return new Date(moment - offset).toISOString().slice(0, 19).replace('T', ' ');
}

/** `Date` reads 30 February as a day in March. */
function isInCalendar(date: string): boolean {
  const midnight = Date.parse(date);
  return !Number.isNaN(midnight) && new Date(midnight).toISOString().startsWith(date);
}
