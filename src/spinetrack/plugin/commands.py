"""Every key and gesture, with what it does. No key has two meanings."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Command:
    label: str
    key: str
    tip: str


COMMANDS = {
    "add": Command("Add", "A", "Click the head of a spine that was missed. It goes as far as its light does."),
    "link": Command("Link", "K", "Click the same spine at another time point."),
    "unlink": Command("Unlink", "U", "Cut the spine's link to the time point before."),
    "swap": Command("Swap", "W", "Click the spine to exchange ids with, from this time point on."),
    "merge": Command("Merge", "G", "Click the mask that is part of this spine."),
    "split": Command("Split", "S", "Click the part of this mask that is another spine."),
    "remove": Command("Remove", "R", "Remove the spine at this time point, or say that it is surely absent."),
    "remove_all": Command("Remove all", "Shift-R", "Remove the spine at all time points."),
    "verify": Command("Verify", "V", "Lock the spine's detections, links and ends as they are."),
    "hide": Command(
        "Unobservable", "O", "The spine cannot be seen at this time point, so it is no loss. Again to revert."
    ),
    "tag": Command("Tag", "T", "Tag the spine as stimulated. Again to revert."),
    "backwards": Command("◀ Propagate", "Shift-B", "Carry this mask to earlier time points."),
    "forwards": Command("Propagate ▶", "Shift-F", "Carry this mask to later time points."),
    "associate": Command("Re-run association", "Shift-A", "Choose and link all spines again under your corrections."),
    "trace": Command("Trace new", "", "Click one end of the branch, then the other."),
    "redraw": Command(
        "Redraw or extend", "", "Click two points. On the chosen branch they redraw it, beyond it they extend it."
    ),
    "cut": Command("Cut", "", "Click where the chosen branch should end at this time point. Its longer side stays."),
}
"""The edits. Their keys work on the sheet and on the canvas alike."""

SWITCH = "Q"
SHEET_KEYS = {
    SWITCH: "Go to the canvas, and from there back to the sheet.",
    "Space": "Mark the page as checked, and go on. If some rows were not yet in view, show them first.",
    "Shift-Space": "Uncheck the page.",
    "Right": "Next page.",
    "Left": "Page before.",
    "Down": "Next spine.",
    "Up": "The spine before.",
    "E": "Next gain or loss. With Shift, the one before.",
    "D": "Next doubt. With Shift, the one before.",
    "J": "Next disagreement with the analysis that was compared.",
    "N": "Save, and open the next series of the cohort.",
    "X": "With or without the shaft.",
    "I": "Show or hide ids, doubts, weak candidates and absences.",
    "H": "Hide or show all marks.",
    "P": "Back to the projection.",
    "+": "Zoom in.",
    "-": "Zoom out. The rows then reach 4 µm to either side.",
    "[": "The stretch to analyse begins at the pointer.",
    "]": "It ends at the pointer.",
    "L": "Analyse the branch's whole length again.",
}
SHEET_MOUSE = {
    "point": "The close-up shows that spine or place at every time point.",
    "click an empty place": "Add a spine, as far through time as its light goes. With Shift, in this row alone.",
    "click a spine": "Select it. The close-up returns to it when the pointer leaves the rows.",
    "right-click a spine": "Remove it here. With Shift, at all times. With Ctrl, from here on.",
    "right-click a dotted square": "That spine is surely absent here.",
    "drag from a spine to another row": "Link it to the spine there, or add it there, near its own depth.",
    "drag a spine within its row": "Move it. Onto another spine, merge them, with the head there.",
    "drag along a row from an empty place": "That stretch is not observable. Again to revert.",
    "drag along the ruler": "Analyse only that stretch of the branch.",
    "double-click": "Show the place on the canvas, to paint its mask.",
    "wheel": "Step through z. With Ctrl, zoom. With Shift, or in 2D, scroll.",
}
