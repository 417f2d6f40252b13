/** `date`, `day_of_week` and `time_of_day`, on the wall clock of a time zone. */
import { z } from 'zod';
import {
  eitherSchema,
  isMapping,
  oneOrMore,
  zodTextTransform,
  strictMapping,
} from '../syntax/shapes.js';
import { reasonCodePair, type CriterionCheck } from './criterion.js';

const DAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'];
const DAY_MS = 24 * 60 * 60_000;

/** Shifts a time so that its UTC fields are what the clocks of the zone show. */
type WallClock = (time: number) => number;

export const timezoneSchema = readText('a time zone such as Europe/Berlin or UTC', (name) => {
  try {
    return { name, wall: wallClockOf(name) };
  } catch {
    return undefined;
  }
});

const timezone = timezoneSchema.transform(({ wall }) => wall).optional();

const moment = readText('a date or time such as 2026-03-01 or 2026-03-01T09:00:00Z', (text) => {
  const [, day, clock = 'T00:00', offset] =
    /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?(Z|[+-]\d\d:\d\d)?$/.exec(text) ?? [];
  const time = Date.parse(`${day ?? ''}${clock}${offset ?? 'Z'}`);
  const isReal = z.iso.date().safeParse(day).success && !Number.isNaN(time);
  return isReal ? { time, isOnWallClock: offset === undefined } : undefined;
});

const clockTime = readText('a time such as 09:00, 17:30:00 or 5:30PM', (text) => {
  const [, hour, minute = '0', second = '0', half] =
    /^(\d\d?)(?::([0-5]\d))?(?::([0-5]\d))? ?([ap]m)?$/i.exec(text) ?? [];
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const time = ((hours * 60 + Number(minute)) * 60 + Number(second)) * 1000;
  return time <= DAY_MS && (!half || Number(hour) <= 12) ? time : undefined;
});

const days = oneOrMore(
  readText('days such as mon-fri or sat,sun', (text) => {
    const ranges = (text === '*' ? 'sun-sat' : text)
      .split(',')
      .map((range) => range.split('-').map(dayNumber));
    return ranges.every((ends) => ends.length <= 2 && !ends.includes(-1))
      ? ranges.flatMap(([first = 0, last = first]) =>
          Array.from({ length: ((last - first + 7) % 7) + 1 }, (_, step) => (first + step) % 7),
        )
      : undefined;
  }),
).transform((lists) => new Set(lists.flat()));

const needsEdge = { error: 'Give "after", "before" or both.' };
const hasEdge = ({ after, before }: { after?: unknown; before?: unknown }): boolean =>
  (after ?? before) !== undefined;

export const dateCriterion = strictMapping({
  after: moment.optional(),
  before: moment.optional(),
  timezone,
})
  .refine(hasEdge, needsEdge)
  .refine(
    ({ after, before }) =>
      !after || after.isOnWallClock !== before?.isOnWallClock || after.time < before.time,
    { error: 'This never matches, as "after" is not earlier than "before".' },
  )
  .transform(({ after, before, timezone: wall = wallClockOf() }) =>
    onTime('date', (time) => {
      const hasPassed = (edge: z.output<typeof moment>): boolean =>
        (edge.isOnWallClock ? wall(time) : time) >= edge.time;
      return (!after || hasPassed(after)) && !(before && hasPassed(before));
    }),
  );

const daysInZone = strictMapping({ is: days, timezone });

const daysHere = days.transform((is): z.output<typeof daysInZone> => ({ is }));

export const dayOfWeekCriterion = eitherSchema(daysHere, daysInZone, isMapping).transform(
  ({ is, timezone: wall = wallClockOf() }) =>
    onTime('day-of-week', (time) => is.has(new Date(wall(time)).getUTCDay())),
);

export const timeOfDayCriterion = strictMapping({
  after: clockTime.optional(),
  before: clockTime.optional(),
  timezone,
})
  .refine(hasEdge, needsEdge)
  .refine(({ after = 0, before = DAY_MS }) => after !== before, {
    error: 'This never matches, as it ends when it starts. The end of the day is 24:00.',
  })
  .transform(({ after = 0, before = DAY_MS, timezone: wall = wallClockOf() }) =>
    onTime('time-of-day', (time) => {
      const now = wall(time) % DAY_MS;
      // A range such as 22:00 to 06:00 runs over midnight.
      return after <= before ? now >= after && now < before : now >= after || now < before;
    }),
  );

function onTime(code: string, test: (time: number) => boolean): CriterionCheck {
  return {
    needs: 'time',
    matches: ({ time }) => (time === undefined ? undefined : test(time)),
    reason: reasonCodePair(code),
  };
}

function dayNumber(name: string): number {
  const start = name.trim().toLowerCase();
  return start.length < 3 ? -1 : DAYS.findIndex((day) => day.startsWith(start));
}

/** Uses the machine's zone by default. A formatter is slow, so the offset is cached per minute. */
function wallClockOf(timeZone?: string): WallClock {
  const format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  let known = { minute: NaN, offset: 0 };
  return (time) => {
    const minute = Math.floor(time / 60_000);
    if (minute !== known.minute) {
      const [, sign = '+', hours = '0', minutes = '0'] =
        /GMT([+-])(\d\d):(\d\d)/.exec(format.format(time)) ?? [];
      const offset = Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) * 60_000;
      known = { minute, offset };
    }
    return time + known.offset;
  };
}

function readText<Value>(kind: string, read: (it: string) => Value | undefined): z.ZodType<Value> {
  const error = `Expected ${kind}.`;
  return z.string({ error }).transform(zodTextTransform(read, error));
}
