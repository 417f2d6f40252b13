/**
 * A program that starts the daemon and then exits, which leaves the daemon nobody's child. Some
 * agents end their shim together with every process below it.
 */
import { locateHome } from '../../platform/home/home.js';
import { MAIN_SCRIPT, reportStartToParent, spawnInBackground } from './start.js';

const home = locateHome(process.env);
reportStartToParent(await spawnInBackground(home, [MAIN_SCRIPT, 'serve', '--background']));
