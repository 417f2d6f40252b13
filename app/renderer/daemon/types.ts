export type * from '../../../src/control/api.js';
