import type { Rectangle } from 'electron';

const WIDTH = 440;
const HEIGHT = 600;
const MARGIN = 16;

/** At the right edge, away from the corner where the system shows notifications. */
export function promptWindowBounds(workArea: Rectangle, platform: NodeJS.Platform): Rectangle {
  const height = Math.min(HEIGHT, workArea.height - 2 * MARGIN);
  const top = platform === 'win32' ? MARGIN : workArea.height - height - MARGIN;
  const left = workArea.width - WIDTH - MARGIN;
  return { x: workArea.x + left, y: workArea.y + top, width: WIDTH, height };
}

/** On Wayland the compositor decides about the focus, and most give it to a new window. */
export function canShowWithoutFocus(environment: NodeJS.ProcessEnv): boolean {
  return !environment.WAYLAND_DISPLAY && environment.XDG_SESSION_TYPE !== 'wayland';
}
