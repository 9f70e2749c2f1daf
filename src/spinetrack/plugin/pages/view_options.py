"""The switches for how the canvas shows the project."""

from collections.abc import Callable
from dataclasses import replace

from qtpy.QtWidgets import QCheckBox

from spinetrack.plugin.panel import Panel
from spinetrack.plugin.session import Session


class ViewOptions(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.aligned = QCheckBox(
            "Aligned view", toolTip="Flip through time with the dendrite standing still. Painting is off."
        )
        self.projected = QCheckBox("Projection", toolTip="Show and edit each stack from above.")
        self.column.setContentsMargins(0, 0, 0, 0)
        self.add_row(self.aligned, self.projected)
        self.aligned.clicked.connect(self._make_switch(self.aligned, "aligned"))
        self.projected.clicked.connect(self._make_switch(self.projected, "projected"))

    def _make_switch(self, box: QCheckBox, name: str) -> Callable[[bool], None]:
        """What a click on the box does. `name` is its field of `View`."""
        session = self.session

        def apply(on: bool) -> None:
            session.attempt(lambda: session.set_view(replace(session.layers.view, **{name: on})))
            box.setChecked(on and session.is_open)

        return apply

    def refresh(self) -> None:
        view = self.session.layers.view
        self.aligned.setChecked(view.aligned)
        self.projected.setChecked(view.projected)
        self.projected.setEnabled(self.session.state.series.ndim == 3)
