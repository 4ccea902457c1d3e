function words = size_text(shape)
    % SIZE_TEXT  [3, 2] as '3 x 2'.
    words = [sprintf('%d', shape(1)), sprintf(' x %d', shape(2:end))];
end
