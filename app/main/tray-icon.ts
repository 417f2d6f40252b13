/** The tray icon, drawn in code: a shield with a mark that shows the daemon's state. */
import { crc32, deflateSync } from 'node:zlib';
import type { DaemonSnapshot } from './watch-daemon.js';

/** A number is how many calls wait. */
export type TrayIconState = 'down' | 'blocked' | number;

/** Tells whether a point of the 16 by 16 grid is inside. */
type Shape = (x: number, y: number) => boolean;
type Colour = readonly [number, number, number];

const GRID = 16;
const SAMPLES = 4;
const BLUE: Colour = [58, 104, 224];
const AMBER: Colour = [196, 118, 0];
const RED: Colour = [208, 54, 44];
const GREY: Colour = [134, 141, 154];

/** 1 to 9 and a plus, each five rows of three bits: one octal digit a row. */
const GLYPHS = '26227 71747 71717 55711 74717 74757 71122 75757 75717 02720'.split(' ');

export function trayIconStateOf({ status, approvals, consents }: DaemonSnapshot): TrayIconState {
  if (!status) {
    return 'down';
  }
  return status.isBlocked ? 'blocked' : Math.min(approvals.length + consents.length, GLYPHS.length);
}

/** A PNG of `size` pixels a side. macOS colours a template itself, so there the mark is a hole. */
export function drawTrayIcon(state: TrayIconState, size: number, isTemplate: boolean): Buffer {
  const { colour, mark } = designOf(state);
  const isHollow = isTemplate || state === 'down';
  const scale = GRID / size;
  const rows = Array.from({ length: size }, (_, row) => {
    const pixels = Array.from({ length: size }, (_, column) => {
      const inShield = coverage(shield, column, row, scale);
      const inMark = coverage(mark, column, row, scale);
      const white = isHollow ? 0 : inMark;
      const alpha = isHollow ? Math.max(inShield - inMark, 0) : inShield;
      const mixed = colour.map((value) => value + white * (255 - value));
      return [...(isTemplate ? [0, 0, 0] : mixed), 255 * alpha];
    });
    // A row begins with its filter, which is none.
    return Buffer.from([0, ...pixels.flat()]);
  });
  return encodePng(size, Buffer.concat(rows));
}

function designOf(state: TrayIconState): { colour: Colour; mark: Shape } {
  if (state === 'down') {
    return { colour: GREY, mark: (x, y) => shield(8 + (x - 8) / 0.76, 8 + (y - 8) / 0.78) };
  }
  if (state === 'blocked') {
    return { colour: RED, mark: (x, y) => Math.abs(x - 8) < 4 && Math.abs(y - 7) < 1 };
  }
  return state === 0 ? { colour: BLUE, mark: tick } : { colour: AMBER, mark: glyph(state) };
}

function shield(x: number, y: number): boolean {
  const offset = Math.abs(x - 8);
  const taper = Math.max(y - 7.5, 0) / 8.25;
  return y > 0.25 + 0.36 * offset && offset < 6.75 * (1 - taper ** 2.4);
}

function tick(x: number, y: number): boolean {
  return x > 4.5 && x < 11.5 && Math.abs(y - (10 - Math.abs(x - 7))) < 1.1;
}

function glyph(count: number): Shape {
  return (x, y) => {
    const column = Math.floor((x - 5) / 2);
    const bits = Number(GLYPHS[count - 1]?.[Math.floor((y - 3.5) / 1.7)] ?? 0);
    return column >= 0 && column < 3 && (bits & (4 >> column)) !== 0;
  };
}

function coverage(shape: Shape, column: number, row: number, scale: number): number {
  let hits = 0;
  for (let sample = 0; sample < SAMPLES ** 2; sample++) {
    const x = column + ((sample % SAMPLES) + 0.5) / SAMPLES;
    const y = row + (Math.floor(sample / SAMPLES) + 0.5) / SAMPLES;
    hits += Number(shape(x * scale, y * scale));
  }
  return hits / SAMPLES ** 2;
}

function encodePng(size: number, rows: Buffer): Buffer {
  const eightBitRgba = Buffer.from([8, 6, 0, 0, 0]);
  return Buffer.concat([
    Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'),
    chunk('IHDR', Buffer.concat([uint32(size), uint32(size), eightBitRgba])),
    chunk('IDAT', deflateSync(rows)),
    chunk('IEND', Buffer.alloc(0)),
  ]);
}

function chunk(type: string, data: Buffer): Buffer {
  const body = Buffer.concat([Buffer.from(type), data]);
  return Buffer.concat([uint32(data.length), body, uint32(crc32(body))]);
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
