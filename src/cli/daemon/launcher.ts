/**
 * A program that starts the daemon and then exits, so that the daemon is not a descendant of the
 * shim. Some agents kill their shim together with every process below it.
 */
import { locateHome } from '../../platform/home/home.js';
import { MAIN_SCRIPT, reportStartToParent, spawnInBackground } from './start.js';

const home = locateHome(process.env);
reportStartToParent(await spawnInBackground(home, [MAIN_SCRIPT, 'serve', '--background']));
