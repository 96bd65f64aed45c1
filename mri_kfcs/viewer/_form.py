"""A form made from the fields of settings classes."""

import re
from collections.abc import Iterable
from dataclasses import Field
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

from mri_kfcs.core import InputError
from mri_kfcs.io import ReadOptions

_TICKED = {"overwrite"} | {
    n.replace("_", "-") for n, v in vars(ReadOptions()).items() if v is False
}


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

    def __init__(self, items: Iterable[Field[Any]]) -> None:
        super().__init__()
        self._fields, self.editors = list(items), {}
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
            editor.setMinimumWidth(20)  # so that the form fits a narrow dock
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


def in_form_words(message: str) -> str:
    """A message that names flags, with the form's fields in their place."""

    def field(match: re.Match[str]) -> str:
        verb, name = match[1] or "", f"“{match[2].replace('-', ' ')}”"
        if verb == "pass ":
            return f"tick {name}" if match[2] in _TICKED else f"set {name} to"
        return verb + name

    message = re.sub(r"(pass )?(?<![\w/.-])--([a-z][a-z0-9-]*)", field, message)
    return re.sub(r"” to(?=$|[;,.]| (?:to|or|if|with)\b)", "”", message)
