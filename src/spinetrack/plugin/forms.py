"""Forms made from the settings model."""

from functools import partial
from typing import Any, get_args

from magicgui.widgets import CheckBox, ComboBox, FileEdit, FloatSpinBox, SpinBox
from pydantic.fields import FieldInfo
from qtpy.QtWidgets import QFormLayout, QLabel, QWidget
from superqt import QCollapsible

from spinetrack.model.settings import RETIRED
from spinetrack.plugin.panel import Panel
from spinetrack.plugin.session import Session

DECIMALS = 3
STEP = 0.1
FINE_STEP = 0.05
FINE_UP_TO = 5
"""A number that cannot be set above this goes in fine steps."""


class SettingsForm(Panel):
    """Common settings are in view and the rest folded away. `fields` holds each one's widget by section and name."""

    def __init__(self, session: Session, *sections: str) -> None:
        super().__init__(session)
        self.fields: dict[tuple[str, str], Any] = {}
        common_rows = QFormLayout()
        rest = QWidget()
        other_rows = QFormLayout(rest)
        other_rows.setContentsMargins(0, 0, 0, 0)
        for section in sections:
            model = type(getattr(session.settings, section))
            for name, info in model.model_fields.items():
                if isinstance(info.default, tuple) or name in RETIRED:  # time points have a list of their own
                    continue
                extra: Any = info.json_schema_extra
                self._add_field(section, name, info, common_rows if extra["common"] else other_rows)
        folded = QCollapsible("More settings")
        folded.addWidget(rest)
        folded.collapse(animate=False)
        self.column.addLayout(common_rows)
        self.column.addWidget(folded)
        session.settings_changed.connect(self._show)
        self._show()

    def _add_field(self, section: str, name: str, info: FieldInfo, rows: QFormLayout) -> None:
        extra: Any = info.json_schema_extra
        widget = _make_widget(info, extra["span"])
        label = QLabel(f"{info.title} ({extra['unit']})" if extra["unit"] else info.title)
        for part in (label, widget.native):
            part.setToolTip(info.description)
        rows.addRow(label, widget.native)
        widget.changed.connect(partial(self._changed, section, name))
        self.fields[section, name] = widget

    def _changed(self, section: str, name: str, value: Any) -> None:
        widget = self.fields[section, name]
        if isinstance(widget, FileEdit):
            value = widget.line_edit.value
        self.session.set_settings(self.session.settings.updated(**{section: {name: value}}))

    def _show(self) -> None:
        for (section, name), widget in self.fields.items():
            value = getattr(getattr(self.session.settings, section), name)
            target = widget.line_edit if isinstance(widget, FileEdit) else widget
            if target.value != value:
                with widget.changed.blocked():
                    target.value = value


def _make_widget(info: FieldInfo, span: tuple[float, float] | None) -> Any:
    if choices := get_args(info.annotation):
        return ComboBox(choices=choices)
    if span is None:
        return CheckBox() if info.annotation is bool else FileEdit()
    low, high = span
    if info.annotation is int:
        return SpinBox(min=low, max=high, value=info.default)
    widget = FloatSpinBox(min=low, max=high, step=FINE_STEP if high <= FINE_UP_TO else STEP, value=info.default)
    widget.native.setDecimals(DECIMALS)
    return widget
