"""A form made from a settings class."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QStyle,
    QWidget,
)

from mri_kfcs.core import InputError, Settings


class PathEdit(QLineEdit):
    def __init__(self, saving: bool = False) -> None:
        super().__init__()
        self._ask = QFileDialog.getSaveFileName if saving else QFileDialog.getOpenFileName
        icon = self.style().standardIcon(QStyle.StandardPixmap.SP_DirOpenIcon)
        self.addAction(icon, QLineEdit.ActionPosition.TrailingPosition).triggered.connect(
            self._browse
        )

    def _browse(self) -> None:
        self.setText(self._ask(self)[0] or self.text())


class SettingsForm(QWidget):
    """An empty field means the default."""

    def __init__(self, kind: type[Settings]) -> None:
        super().__init__()
        self._fields, self.editors = fields(kind), {}
        layout = QFormLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for item in self._fields:
            if isinstance(item.default, bool):
                editor = QCheckBox()
            elif "choices" in item.metadata:
                editor = QComboBox()
                editor.addItems([""] * (item.default is None) + list(item.metadata["choices"]))
                editor.setCurrentText(item.default or "")
            else:
                editor = PathEdit() if item.metadata.get("type") is Path else QLineEdit()
                editor.setPlaceholderText("" if item.default is None else str(item.default))
            editor.setToolTip(item.metadata["help"])
            self.editors[item.name] = editor
            layout.addRow(item.name.replace("_", " "), editor)

    def values(self) -> dict[str, Any]:
        values = {}
        for item in self._fields:
            editor, kind = self.editors[item.name], item.metadata.get("type", type(item.default))
            if isinstance(editor, QCheckBox):
                values[item.name] = editor.isChecked()
            elif text := (
                editor.currentText() if isinstance(editor, QComboBox) else editor.text()
            ).strip():
                try:
                    several = "nargs" in item.metadata
                    values[item.name] = (
                        [kind(word) for word in text.replace(",", " ").split()]
                        if several
                        else kind(text)
                    )
                except ValueError:
                    raise InputError(
                        f"{item.name.replace('_', ' ')} is {text!r}; type a number"
                    ) from None
        return values
