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


class SettingsForm(Panel):
    """Common settings are in view and the rest folded away. `fields` holds each one's widget by section and name."""

    def __init__(self, session: Session, *sections: str) -> None:
        super().__init__(session)
        self.fields: dict[tuple[str, str], Any] = {}
        common, rest, folded = QFormLayout(), QWidget(), QCollapsible("More settings")
        others = QFormLayout(rest)
        others.setContentsMargins(0, 0, 0, 0)
        for section in sections:
            for name, info in type(getattr(session.settings, section)).model_fields.items():
                if isinstance(info.default, tuple) or name in RETIRED:  # time points have a list of their own
                    continue
                extra: Any = info.json_schema_extra
                widget = self.fields[section, name] = _widget(info, extra["span"])
                label = QLabel(f"{info.title} ({extra['unit']})" if extra["unit"] else info.title)
                for part in (label, widget.native):
                    part.setToolTip(info.description)
                (common if extra["common"] else others).addRow(label, widget.native)
                widget.changed.connect(partial(self._changed, section, name))
        folded.addWidget(rest)
        folded.collapse(animate=False)
        self.column.addLayout(common)
        self.column.addWidget(folded)
        session.settings_changed.connect(self._show)
        self._show()

    def _changed(self, section: str, name: str, value: Any) -> None:
        if isinstance(self.fields[section, name], FileEdit):
            value = self.fields[section, name].line_edit.value
        self.session.set_settings(self.session.settings.updated(**{section: {name: value}}))

    def _show(self) -> None:
        for (section, name), widget in self.fields.items():
            value = getattr(getattr(self.session.settings, section), name)
            target = widget.line_edit if isinstance(widget, FileEdit) else widget
            if target.value != value:
                with widget.changed.blocked():
                    target.value = value


def _widget(info: FieldInfo, span: tuple[float, float] | None) -> Any:
    if choices := get_args(info.annotation):
        return ComboBox(choices=choices)
    if span is None:
        return CheckBox() if info.annotation is bool else FileEdit()
    if info.annotation is int:
        return SpinBox(min=span[0], max=span[1], value=info.default)
    widget = FloatSpinBox(min=span[0], max=span[1], step=0.05 if span[1] <= 5 else 0.1, value=info.default)
    widget.native.setDecimals(3)
    return widget
