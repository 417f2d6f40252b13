// Loaded into a daemon with --import, it adds the milliseconds in the file TEST_CLOCK to the time.
import { readFileSync } from 'node:fs';

const { now } = Date;
Date.now = () => now() + Number(readFileSync(process.env.TEST_CLOCK, 'utf8'));
